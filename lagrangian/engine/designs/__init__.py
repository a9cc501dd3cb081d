"""The upper bound: finding good designs."""
