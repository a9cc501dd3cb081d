"""The page of classical models runs, and its figures are those of the models as defined."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

from tests import truth
from tests.docs.runner import run_page

PAGE = Path(__file__).parents[2] / "docs/classical.md"


def test_the_page_runs_as_written(tmp_path):
    assert run_page(PAGE, tmp_path) == PAGE.read_text(encoding="utf-8")


def test_its_figures_are_the_optima_of_the_classical_models(small):
    distance, demand, fixed = small.access_matrix(), small.demand, small.fixed_cost
    site_of = np.array(list(itertools.product(range(4), repeat=8)))
    uses = site_of[:, None, :] == np.arange(4)[:, None]
    loads, travel = uses @ demand, (uses * distance).sum(axis=1) @ demand
    location = travel + (loads > 0) @ fixed
    pairs = list(itertools.combinations(range(4), 2))

    def at_level(rate, price):
        return np.where(loads < rate, price + 60 * loads / np.maximum(rate - loads, 1e-9), np.inf)

    def covered(sites, most):
        choices = [[None, *(i for i in sites if distance[i, j] <= 6)] for j in range(8)]
        served = (
            [demand[np.array(c) == i].sum() for i in sites] for c in itertools.product(*choices)
        )
        return max(sum(each) for each in served if max(each) <= most)

    def total_time(servers):
        opened = np.flatnonzero(servers)
        nearest = opened[distance[opened].argmin(axis=0)]
        time = 0.01 * distance[nearest, range(8)] @ demand
        for i in opened:
            load, rate = demand[nearest == i].sum(), 40 * servers[i]
            if load >= rate:
                return math.inf
            time += load / 40 + truth.waiting_chance(load, rate, servers[i]) * load / (rate - load)
        return time

    levels = np.min([at_level(80, 450), at_level(160, 700), at_level(240, 900)], axis=0)
    in_time = max(load for load in range(100) if load / 100 * math.exp(-0.05 * (100 - load)) <= 0.1)
    expected = [
        location.min(),
        location[loads.max(axis=1) <= 80].min(),
        min(distance[list(pair)].min(axis=0) @ demand for pair in pairs),
        220 - max(covered(pair, math.inf) for pair in pairs),
        (location + 40 * np.sqrt(loads).sum(axis=1)).min(),
        (travel + (levels * (loads > 0)).sum(axis=1)).min(),
        220 - max(covered(pair, in_time) for pair in pairs),
        min(total_time(s) for s in itertools.product(range(9), repeat=4) if sum(s) == 8),
    ]
    shown = re.findall(r" (\d+\.\d)$", PAGE.read_text(encoding="utf-8"), re.M)
    assert list(map(float, shown)) == pytest.approx(expected, abs=0.05)
