"""The tree. Its rules for a split are compiled, and stand in `kernels/branching.py`."""
