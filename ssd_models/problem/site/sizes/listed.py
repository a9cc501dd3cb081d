"""Sizes that are the levels of a site's menu."""

import numpy as np

from ssd_models.problem.site.sites import Sites
from ssd_models.problem.site.sizes.lines import Segments, under_segments
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats


def best(sites: Sites, load: Floats) -> Sizing:
    menu = sites.menu
    assert menu is not None
    fits = load[:, None] <= menu.limit
    loads = np.where(fits, load[:, None], 0.0)
    running = sites.at(np.s_[:, None]).running_cost(loads, menu.capacity)
    cheapest = np.where(fits, menu.price + running, np.inf).argmin(axis=1)
    chosen = np.arange(len(load)), cheapest
    return Sizing(menu.capacity[chosen], menu.price[chosen], running[chosen])


def line(sites: Sites, ends: Floats, sizing: Sizing) -> Floats:
    """A line below the lines of all levels that suit the least load, each as far as it reaches."""
    menu = sites.menu
    assert menu is not None
    owner, level = np.nonzero((ends[0, :, None] <= menu.limit) & (menu.price < np.inf))
    capacity = menu.capacity[owner, level]
    reach = np.minimum(ends[1, owner], menu.limit[owner, level])
    running = sites.at(owner).line(ends[0, owner], reach, capacity, capacity)
    return under_segments(ends, Segments(owner, reach, *(running + menu.price[owner, level])))
