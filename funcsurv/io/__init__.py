"""Internal: reading data files, and writing tables."""
