"""Reading and writing instances and results: one module per file format."""
