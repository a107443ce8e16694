"""Internal: the terms that have a basis, a file for each. `base.Term` says what the rest of the package asks of one."""
