"""Local search for designs."""
