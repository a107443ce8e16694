"""Predictions averaged over a cohort, under scenarios."""
