"""The lower bound: the relaxation of an instance, and the ascent on its multipliers."""
