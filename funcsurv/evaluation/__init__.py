"""Internal: concordance, scores and calibration of predicted risks."""
