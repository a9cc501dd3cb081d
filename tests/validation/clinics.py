"""A planner's own tables: a region with one city, staffed by whole doctors."""

import functools
import warnings
from pathlib import Path

import numpy as np

from ssd_models import InputWarning, Instance, read_instance

TABLES = Path(__file__).parents[1] / "inputs/planning/clinics"


@functools.cache
def clinics():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # of the columns that are not used
        return read_instance(
            sites=TABLES / "sites.csv", customers=TABLES / "towns.csv",
            columns=["sites.max_capacity=rooms (servers)"], server_rate="4/h", curve="linear",
            capacity_cost=27.5, service_cost=8, waiting_cost=15, per_distance=0.9,
            wait_target="30min", wait_share="90%", routing="nearest",
        )  # fmt: skip


def rostered():
    """Three sites, where the real day adds 8 to the best cost in steady states, 150⅓."""
    return Instance.from_arrays(
        fixed_cost=[30, 40, 35],
        capacity_cost=2,
        curve="linear",
        service_cost=0,
        waiting_cost=0,
        demand=[3, 4, 5, 6],
        access_cost=np.random.RandomState(0).randint(1, 9, (3, 4)),
        server_rate=1,
        periods="a:1:1.8,b:1:0.2,c:1:1",
        staffing="by_period",
        wait_target=0.2,
        wait_share=0.9,
        units={"time": "hour"},
    )
