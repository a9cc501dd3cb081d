"""The paper's algorithm as printed, in plain NumPy, with none of the engine's improvements.

| Paper | Here |
| --- | --- |
| Algorithm 1 | `ssd_models.linearize` |
| Theorem 1, with p, q, r and z | `theorem1.py` |
| Algorithm 2 | `algorithm2.py` |
| Algorithm 3 | `algorithm3.py` |
| The update of u, with v, α, Lb and Ub, and the stop at e | `subgradient.py` |

Arrays are indexed by site i, then tangent k, then customer j.
"""

from lagrangian.paper.subgradient import solve

__all__ = ["solve"]
