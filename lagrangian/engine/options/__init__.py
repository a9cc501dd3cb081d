"""Branch and bound over the sites' options, where a site's cost depends on several loads.

`model.py` defines the terms. `shapes` and `scenarios` each add their way to bound a node.
docs/bounds-options.md has the proofs.
"""
