"""Lists of site-customer pairs in compressed rows."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import kernel
from ssd_models.problem.values import Floats, Ints


class Rows(NamedTuple):
    """Each customer's sites and their costs, from its `start`."""

    start: Ints
    site: Ints
    cost: Floats


@kernel
def choose_least(values: Floats, next_value: Floats, columns: Ints) -> None:
    """Fill each row of `columns` with the places of the least `values` in that row.

    `next_value` has each row's least value that is not to be chosen.
    """
    for row in range(len(values)):
        count = 0
        for column in range(values.shape[1]):
            if values[row, column] < next_value[row]:
                columns[row, count] = column
                count += 1
        for column in range(values.shape[1]):  # the first of the ties take any places that are left
            if count == columns.shape[1]:
                break
            if values[row, column] == next_value[row]:
                columns[row, count] = column
                count += 1


@kernel
def copy_lists(old: Rows, new: Rows) -> None:
    """Copy each customer's list, as far as its new one has room."""
    for j in range(len(old.start) - 1):
        source, target = old.start[j], new.start[j]
        for n in range(min(old.start[j + 1] - source, new.start[j + 1] - target)):
            new.site[target + n] = old.site[source + n]
            new.cost[target + n] = old.cost[source + n]


@kernel
def fill_lists(sites: Ints, access: Floats, service: Floats, demand: Floats, rows: Rows) -> None:
    """Write each row of sites, with its costs λ(a + s), into the lists from its `start`."""
    start, site, cost = rows
    for row in range(sites.shape[0]):
        for column in range(sites.shape[1]):
            i, a = sites[row, column], access[row, column]
            site[start[row] + column] = i
            cost[start[row] + column] = demand[row] * (a + service[i]) if a < np.inf else np.inf


@kernel
def list_by_site(
    start: Ints, site: Ints, cost: Floats, site_start: Ints, customer: Ints, site_cost: Floats
) -> None:
    """Fill the last three arrays with the allowed pairs by site. `site_start` comes zeroed."""
    # Shifted by one, the starts first count each row, and then say where it is being filled.
    filling = site_start[1:]
    for p in range(len(site)):
        if cost[p] < np.inf:
            filling[site[p]] += 1
    total = 0
    for i in range(len(filling)):
        length = filling[i]
        filling[i] = total
        total += length
    for j in range(len(start) - 1):
        for p in range(start[j], start[j + 1]):
            if cost[p] < np.inf:
                at = filling[site[p]]
                customer[at] = j
                site_cost[at] = cost[p]
                filling[site[p]] = at + 1


@kernel
def least_by_customer(rows: Rows, demand: Floats, fixed: Floats, rate: Floats, out: Floats) -> None:
    """For each customer, the least of cost + fixed + rate·λ over its listed sites."""
    start, site, cost = rows
    for j in range(len(out)):
        least = np.inf
        for p in range(start[j], start[j + 1]):
            least = min(least, cost[p] + fixed[site[p]] + rate[site[p]] * demand[j])
        out[j] = least


@kernel
def sort_lists(start: Ints, site: Ints, cost: Floats) -> None:
    """Put each customer's list in order of rising cost, by Shell sort."""
    for j in range(len(start) - 1):
        first = start[j]
        stride = start[j + 1] - first
        while stride > 1:
            stride = stride * 5 // 16 if stride > 16 else 1  # insertion is best on short lists
            for a in range(first + stride, start[j + 1]):
                moved_cost, moved_site = cost[a], site[a]
                b = a
                while b >= first + stride and cost[b - stride] > moved_cost:
                    cost[b], site[b] = cost[b - stride], site[b - stride]
                    b -= stride
                cost[b], site[b] = moved_cost, moved_site
