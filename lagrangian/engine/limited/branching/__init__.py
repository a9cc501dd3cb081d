"""The rules that split a node. `plan.py` lists them in the order in which they are asked."""
