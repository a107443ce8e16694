"""Competing risks: cause-specific Cox models, and the Fine-Gray model."""
