"""Internal: read a formula, and evaluate its expressions on the user's table."""
