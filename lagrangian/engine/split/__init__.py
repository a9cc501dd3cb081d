"""The search where demand may be split and sites have limits."""
