"""Internal: the Curves column, quadrature, smoothing, FPCA and spline bases."""

from funcsurv.curves import accessor

__all__ = ["accessor"]  # importing it registers Series.curves
