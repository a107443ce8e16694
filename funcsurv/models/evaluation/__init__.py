"""How well a model predicts: scores, calibration and cross-validation."""
