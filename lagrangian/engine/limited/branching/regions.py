"""Splitting a node on how many sites are open in a region.

A *region* is a set of sites. Closing one site gains little where its neighbours can stand in for
it. The count of a town is *stiffer*: moving it raises the bound more. The inverse of the linear
program's barrier Hessian shows which regions are stiff (docs/bounds-regions.md).
"""

import numpy as np

from lagrangian.engine.limited.bound.linear import LinearNode
from lagrangian.engine.limited.branching.split import Bounded, Region, Split
from lagrangian.engine.limited.kernels.dual.model import Node
from lagrangian.engine.limited.kernels.linear.interior_point import assemble, centre
from lagrangian.engine.limited.kernels.linear.regions import (
    LEAST_FRACTION,
    best_region,
    find_covariance,
    join_clusters,
)
from lagrangian.engine.limited.log import Disjunction
from lagrangian.engine.settings.limited import LinearProgram
from ssd_models.io.formats.certificate_format import BY_REGION
from ssd_models.problem.values import Ints

# Regions are built from the sites that are open more than this, each with its idle neighbours.
_ACTIVE = 0.04
# Each such site needs a pass over the matrix. All passes together read at most this many entries.
_MOST_ENTRIES = 2e8
# Stiffness is measured at a barrier of this many gaps, which smooths over single customers.
_BARRIER = 3.0
# A node has at most this many regions, so every path of the tree ends.
_MOST_REGIONS = 40


def by_region(bounded: Bounded) -> Split | None:
    if bounded.region is None:
        return None
    sites, most = bounded.region
    earlier = bounded.node.regions.reshape(-1, len(sites))

    def case(sign: int, least: int) -> Node:
        regions = np.vstack([earlier, sign * sites.astype(np.int8)])
        return bounded.node._replace(
            regions=regions, region_counts=np.append(bounded.node.region_counts, least)
        )

    disjunction = Disjunction(BY_REGION, value=most, region=sites)
    return Split(disjunction, case(-1, -most), case(1, most + 1))


def stiffest_region(linear: LinearNode, settings: LinearProgram) -> Region | None:
    """The region whose split promises most, by the program as it was last solved."""
    dual, program, iterate = linear.dual, linear.program, linear.iterate
    active = _active_sites(linear, settings.most_active)
    count = len(active)
    if not count or len(dual.node.regions) >= _MOST_REGIONS or linear.excess > LEAST_FRACTION:
        return None
    # Give each active site a cluster, which the idle sites around it join.
    cluster = np.full(len(dual.opened), -1)
    cluster[active] = np.arange(count)
    join_clusters(dual.work, cluster, dual.likeliest_sites(cluster >= 0), np.empty(count))

    # Measure how the clusters' openings move together, and grow the best region from that.
    centre(program, iterate, _BARRIER * linear.gap / (2 * len(iterate.y)))
    assemble(program, iterate)
    covariance = np.zeros((count, count))
    find_covariance(program, iterate, cluster, covariance)

    opening = np.bincount(cluster + 1, dual.opened)[1:].astype(float)
    scratch, members = np.empty((2, count), dtype=np.int64)
    gain, size = best_region(covariance, opening, scratch, members, np.empty(count))
    if not gain > (settings.routed_region_gain * linear.gap if dual.nearest_routing else 0.0):
        return None
    sites = np.isin(cluster, members[:size])
    return Region(sites, int(dual.opened[sites].sum()))


def _active_sites(linear: LinearNode, most: int) -> Ints:
    """The sites that are open at all. If too many, a strip of them that moves with the depth."""
    is_active = linear.dual.opened > _ACTIVE
    most = max(2, min(most, int(_MOST_ENTRIES / len(linear.iterate.matrix.entries))))
    if is_active.sum() <= most:
        return np.flatnonzero(is_active)
    swept = linear.program.site
    active = swept[(np.diff(swept, prepend=-1) != 0) & is_active[swept]]
    first = most * len(linear.dual.node.regions) % max(len(active) - most + 1, 1)
    return active[first : first + most]
