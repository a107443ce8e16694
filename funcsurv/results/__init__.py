"""Internal: what all results share."""
