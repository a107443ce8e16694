"""Internal: what every family's problem, estimator and model class share."""
