"""Identifying Volterra systems with the filter."""
