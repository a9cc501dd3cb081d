"""The numbers that size a site, and the rules that tie its capacity to its load."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.site.measures import State
from ssd_models.problem.values import Flags, Floats

# A limit counts as kept if it is missed by less than this share. Sums of demands are rounded, and
# 0.1 + 0.2 has to fit in 0.3.
TIGHT = 1e-10


class Terms(NamedTuple):
    """The numbers that size sites, with one entry for each.

    Attributes:
        c: The price of capacity, and `w` that of waiting.
        cap: The cap on ρ.
        low: The least capacity, and `high` the most.
        credit: c·g(existing capacity), which the site does not pay.
        rate: The rate of one server, or infinity.
        mean_wait: The limit on the mean wait, or infinity.
        late: The share of arrivals who may wait longer than `target`. It is 1 with no promise.
        cv: The coefficient of variation of the service time.
        room: The places to wait, or infinity.
        patience: The mean time that someone waits before giving up, or infinity.
        lost_cost: The cost of a lost arrival, or 0.
        lost_share: The share of arrivals who may be lost. It is 1 with no limit.
    """

    c: Floats
    w: Floats
    cap: Floats
    low: Floats
    high: Floats
    credit: Floats
    rate: Floats
    mean_wait: Floats
    target: Floats
    late: Floats
    cv: Floats
    room: Floats
    patience: Floats
    lost_cost: Floats
    lost_share: Floats

    def at(self, rows: Any) -> "Terms":
        return Terms(*[column[rows] for column in self])

    @property
    def promised(self) -> Flags:
        """Where a site has a promise on waiting."""
        return (self.mean_wait < np.inf) | (self.late < 1)

    @property
    def ruled(self) -> Flags:
        """Where any of the rules of `broken_rules` is set."""
        return self.promised | (self.cap < 1) | (self.lost_share < 1)

    @property
    def queued(self) -> Flags:
        """Where waiting matters, so that the load has to stay below the capacity."""
        return (self.w > 0) | self.promised

    @property
    def running(self) -> Flags:
        """Where a given capacity costs more at a larger load."""
        return (self.w > 0) | (self.lost_cost > 0)


def terms_of(columns: Mapping[str, Floats], credit: Floats) -> Terms:
    stated = columns["wait_share"] < np.inf
    return Terms(
        c=columns["capacity_cost"],
        w=columns["waiting_cost"],
        cap=columns["max_utilization"],
        low=np.maximum(columns["min_capacity"], columns["existing_capacity"]),
        high=columns["max_capacity"],
        credit=credit,
        rate=columns["server_rate"],
        mean_wait=columns["max_mean_wait"],
        target=np.where(stated, columns["wait_target"], 0.0),
        late=np.where(stated, 1 - columns["wait_share"], 1.0),
        cv=columns["service_cv"],
        room=columns["waiting_room"],
        patience=columns["patience"],
        lost_cost=np.where(columns["lost_cost"] < np.inf, columns["lost_cost"], 0.0),
        lost_share=np.minimum(columns["max_lost_share"], 1.0),
    )


def broken_rules(terms: Terms, state: State) -> dict[str, Flags]:
    """For each rule, where this state breaks it. More load never mends a rule."""
    return {
        "max_utilization": (state.served > terms.cap * state.capacity) & (terms.cap < 1),
        "max_mean_wait": state.wait > terms.mean_wait,
        "wait_share": (state.late > terms.late) & (terms.late < 1),
        "max_lost_share": (state.lost > terms.lost_share) & (terms.lost_share < 1),
    }
