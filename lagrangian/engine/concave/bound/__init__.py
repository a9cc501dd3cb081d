"""Raising the bound at the root: the ascent, cuts, and column generation."""
