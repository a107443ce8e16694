"""Kaplan-Meier and Aalen-Johansen curves by group, and the tests that compare them."""
