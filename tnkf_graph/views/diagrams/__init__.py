"""Networks as graphs and pictures."""
