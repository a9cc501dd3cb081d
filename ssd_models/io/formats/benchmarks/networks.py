"""The layouts of UflLib and of OR-Library's p-median files."""

import numpy as np

from ssd_models.io.formats.benchmarks import numbers
from ssd_models.io.formats.benchmarks.numbers import Header
from ssd_models.io.formats.benchmarks.recipe import Location
from ssd_models.problem.errors import InputError, brief


def read_ufllib(lines: list[str], header: Header) -> Location:
    """`FILE: name`, then `I J 0`, and for each site its number, its fixed cost and J costs."""
    if header.text.strip().upper().startswith("FILE:"):
        header = numbers.header_of(lines, header.position + 1)
    if len(header.counts) != 3 or header.counts[2]:
        raise InputError(
            f"line {header.position + 1}: found {brief(header.text)}, but a UflLib file has "
            "its numbers of sites and customers here, and then 0"
        )
    sites, customers, _ = header.counts
    numbers.check_size(header, sites, customers)
    what = f"{sites:,} sites and {customers:,} customers"
    values, line_of = numbers.exactly(lines, header, sites * (customers + 2), what)
    rows = values.reshape(sites, customers + 2)
    if (misnumbered := rows[:, 0] != np.arange(1, sites + 1)).any():
        n = int(misnumbered.argmax())
        line = line_of[n * (customers + 2)]
        raise InputError(f"line {line}: expected site number {n + 1}, found {rows[n, 0]:g}")
    return Location(rows[:, 1], np.ones(customers), rows[:, 2:])


def read_pmed(lines: list[str], header: Header) -> Location:
    """`nodes edges p`, and then each edge as `a b cost`. An edge listed twice has its last cost."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    if len(header.counts) != 3:
        raise InputError(
            f"line {header.position + 1}: found {brief(header.text)}, but a p-median file starts "
            "with its numbers of nodes, edges and medians"
        )
    nodes, count, medians = header.counts
    numbers.check_size(header, nodes, nodes)
    values, line_of = numbers.exactly(lines, header, 3 * count, f"{count:,} edges")
    edges = values.reshape(count, 3)
    ends = edges[:, :2]
    if (faulty := ((ends < 1) | (ends > nodes) | (ends % 1 != 0)).any(axis=1)).any():
        line = line_of[3 * faulty.argmax()]
        raise InputError(f"line {line}: an edge must join two of the nodes 1 to {nodes:,}")
    # The edges are reversed, since `unique` finds the first of each pair.
    pairs = np.sort(ends.astype(np.int64) - 1, axis=1)[::-1]
    _, last = np.unique(pairs @ [nodes, 1], return_index=True)
    graph = csr_matrix((edges[::-1, 2][last], tuple(pairs[last].T)), shape=(nodes, nodes))
    cost = dijkstra(graph, directed=False)
    return Location(np.zeros(nodes), np.ones(nodes), cost, settings={"max_sites": medians})
