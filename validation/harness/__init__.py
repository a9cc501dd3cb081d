"""The harness: it runs methods side by side, and gives a verdict on their results."""
