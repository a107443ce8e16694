"""Penalised functional regression, with random effects for repeated outcomes."""
