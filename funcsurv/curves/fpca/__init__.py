"""Internal: smoothing, and the principal components of dense and sparse curves."""
