"""The Lagrangian dual of a node: its subproblem, the ascent, and what the bound rules out."""
