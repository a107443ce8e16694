"""Internal: curves and images as plain arrays, with their grids, labels and spline bases."""
