"""Solving the models: a driver for each method, and an adapter for each solver."""
