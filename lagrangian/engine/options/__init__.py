"""Branch and bound over the sites' options, where a site's cost depends on several loads.

`shapes` and `scenarios` each add their way to bound a part. docs/bounds-options.md has the proofs.
"""
