"""Internal: risk sets, likelihoods and optimisers, on arrays alone."""
