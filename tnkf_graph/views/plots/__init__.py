"""Plots of filters, predictions and models."""
