"""Event-specific rate models for recurrent events, with a total-variation penalty."""
