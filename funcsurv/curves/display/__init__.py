"""Internal: plots of curves, images and eigenfunctions."""
