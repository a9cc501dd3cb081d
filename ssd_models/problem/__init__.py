"""The problem itself, shared by every method. It loads no solver."""
