"""Tensor network Kalman filters, and Volterra system identification with error bars."""

import lazy_loader

__version__ = "0.1.0"

# Names are imported on first use, so that `tnkf --help` does not wait for quimb.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
