"""Raising the bound at the root: two ascents, cuts, and column generation."""
