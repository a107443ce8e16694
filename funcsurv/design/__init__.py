"""Internal: from a formula and a table to a design matrix, and its replay on new data."""
