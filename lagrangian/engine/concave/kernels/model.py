"""The arrays that the kernels work on.

A site's *lines* are the chords of φ, its cost as a function of its load. A *pair* is a site and a
customer, and costs λ(a + s): the demand times the sum of the unit costs of access and service.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssd_models.problem.values import Floats, Ints

# A bound is lowered by this share of the size of its terms, which is more than rounding can add.
ROUNDING = 1e-13

STATUS, FIRST, LAST, GROUPS = range(4)

# A node of the search, with a column per site. Its rows are the site's STATUS, the FIRST and
# LAST of the lines that it may use, and a bit for each of the GROUPS that it is in.
Node = NDArray[np.int32]


class Model(NamedTuple):
    """A location problem that costs no more than the true one, for every design.

    An open site i with load Λ pays the least of `intercept[i, k] + slope[i, k]·Λ`. Slopes fall
    and intercepts rise with k, and line k is the least up to the load `reach[i, k]`. A customer
    pays the cost of one listed pair, λ(a + s), or else its `outside` cost. Curves, queues,
    forbidden pairs and optional demand have all become these numbers.

    The pairs are listed twice, by site and by customer, each in compressed rows. `weight` scales
    each customer's steps in the ascent.
    """

    demand: Floats
    outside: Floats
    intercept: Floats
    slope: Floats
    reach: Floats
    site_start: Ints
    site_customer: Ints
    site_cost: Floats
    customer_start: Ints
    customer_site: Ints
    customer_cost: Floats
    min_sites: int
    max_sites: int
    weight: Floats
