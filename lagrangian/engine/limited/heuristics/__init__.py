"""The search for designs. `plan.py` lists the heuristics, and says when each may run."""
