"""Tables for a paper, the formats that they are saved in, and readable labels."""
