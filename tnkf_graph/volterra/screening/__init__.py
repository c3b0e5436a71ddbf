"""Telling gross errors from true peaks, before any model is chosen."""
