"""Internal: the Curves column, quadrature, smoothing, FPCA and spline bases."""
