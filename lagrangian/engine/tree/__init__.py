"""The search that brings the two bounds together: its root, and the tree below it."""
