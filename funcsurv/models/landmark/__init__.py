"""Landmark models: predictions from each history up to a time, for those still at risk then."""
