"""The tuned solver: Lagrangian branch and bound on the true cost."""
