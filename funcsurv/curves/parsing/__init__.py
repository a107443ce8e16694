"""Internal: from names, clocks, units, long tables and timestamps to a checked sample of curves."""
