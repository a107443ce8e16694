"""Fits to multiply imputed data, pooled by Rubin's rules."""
