"""Internal: smoothing, and the principal components of dense and sparse curves."""

from funcsurv.curves.fpca.model import FPCA

__all__ = ["FPCA"]  # old pickles look for it here
