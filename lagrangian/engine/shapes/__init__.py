"""The search where customers have days of their own shape. docs/bounds-shapes.md explains it."""
