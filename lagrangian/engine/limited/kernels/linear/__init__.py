"""The linear program of a node, which proposes multipliers and splits."""
