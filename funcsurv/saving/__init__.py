"""Internal: fitted models as one file of JSON and arrays."""
