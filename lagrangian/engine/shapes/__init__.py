"""The search where customers have days of their own shape. docs/bounds-options.md explains it."""
