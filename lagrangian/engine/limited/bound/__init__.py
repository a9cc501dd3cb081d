"""The lower bound of a node: the relaxed model, and the ways to find good multipliers."""
