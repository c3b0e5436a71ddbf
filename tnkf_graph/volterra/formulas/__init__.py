"""A fitted model as an equation that people can read."""
