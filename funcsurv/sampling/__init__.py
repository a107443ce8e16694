"""Internal: what the rows stand for, and all that follows from it."""
