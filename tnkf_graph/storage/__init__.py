"""Saved models, exports and written results."""
