"""The linear program of a node, in which sites may open in part and customers may be split."""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Floats, Ints

# The rows of `Program.columns`. A column costs FIXED at its LEAST load, and the customers' demand
# beyond that has a PRICE. Its DRAWN_VALUE is its value at the multipliers at which it was drawn.
FIXED, LEAST, OPENING, PRICE, DRAWN_VALUE = range(5)
# The rows of `Program.rows`. A row's sum should be its TOTAL. Its MULTIPLIER lies from LOW to HIGH,
# which are thus the prices of a sum above and below that total.
TOTAL, LOW, HIGH, MULTIPLIER = range(4)


class Program(NamedTuple):
    """A node's linear program. A *column* is one way to open a `site`, with a convex cost.

    A column has *items* from its `start`, and takes each at most as far as it is open. An item
    is a customer, whose `weight` is its demand, or a segment of the cost, whose weight is minus
    its width. What a column takes must weigh its least load times its opening.

    The rows are the customers, a spare one that is the `row` of every segment, the sites, and the
    `regions`, which weigh the sites' openings and come in pairs. `member` lists each customer's
    items from its `member_start`, in rising order, and `member_column` has the column of each.
    """

    site: Ints
    columns: Floats
    start: Ints
    row: Ints
    cost: Floats
    weight: Floats
    rows: Floats
    regions: Floats
    member_start: Ints
    member: Ints
    member_column: Ints


def program_for(site: Ints, columns: Floats, items: int, rows: Floats, regions: Floats) -> Program:
    """Allocate a program with room for `items` items, which `list_items` fills in."""
    customers = rows.shape[1] - 1 - sum(regions.shape)
    return Program(
        site=site,
        columns=columns,
        start=np.empty(len(site) + 1, np.int64),
        row=np.empty(items, np.uint32),
        cost=np.empty(items),
        weight=np.empty(items),
        rows=rows,
        regions=regions,
        member_start=np.zeros(customers + 1, np.int64),
        member=np.empty(items, np.uint32),
        member_column=np.empty(items, np.uint32),
    )
