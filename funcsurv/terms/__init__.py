"""Internal: the terms that have a basis, a file for each."""
