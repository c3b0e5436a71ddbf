"""Tensor network Kalman filters, and Volterra system identification with error bars."""
