"""The Kalman filter and smoother on networks."""
