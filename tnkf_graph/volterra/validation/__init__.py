"""How well a model does on a record, and what its errors say of it."""
