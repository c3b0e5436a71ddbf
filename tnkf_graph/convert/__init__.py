"""Bringing matrices into network form."""
