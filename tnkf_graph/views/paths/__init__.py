"""Contraction paths side by side."""
