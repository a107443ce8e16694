"""The Bayesian fit of a PFR model, with component scores as unknowns."""
