"""Principal components of curves that are grouped in subjects."""
