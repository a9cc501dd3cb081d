"""The search that `shapes` and `scenarios` share. They differ in how they bound a part."""
