"""The three networks that a covariance can be kept as, behind one protocol."""
