"""Internal: the model families. Their public names are exported by the top-level package."""
