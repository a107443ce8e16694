"""Internal: reading data files."""
