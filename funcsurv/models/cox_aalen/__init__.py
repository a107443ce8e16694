"""The Cox-Aalen model: multiplicative effects on an additive, time-varying baseline."""
