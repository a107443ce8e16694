"""Internal: comparisons of models on rows that they were not fitted to."""
