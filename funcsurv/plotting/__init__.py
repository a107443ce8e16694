"""Internal: what every figure shares: its axes, legend and styling keywords."""
