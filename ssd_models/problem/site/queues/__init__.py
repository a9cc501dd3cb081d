"""The queues that a site can be, each in a file of its own."""

from ssd_models.problem.site.queues.base import Queue, StaffedQueue
from ssd_models.problem.site.queues.delay import DelayQueue, spread_of
from ssd_models.problem.site.queues.erlang_a import ErlangA
from ssd_models.problem.site.queues.mg1 import MG1
from ssd_models.problem.site.queues.mmnk import MMnK
from ssd_models.problem.site.queues.mms import MMs

__all__ = ["MG1", "STAFFED", "DelayQueue", "MMs", "Queue", "StaffedQueue", "queue_for", "spread_of"]

# A site with a `server_rate` has the queue of the first of these fields that it sets.
STAFFED: dict[str, type[StaffedQueue]] = {
    "patience": ErlangA,
    "waiting_room": MMnK,
    "server_rate": MMs,
}


def queue_for(service_cv: float, servers: int) -> DelayQueue:
    """The queue of a site whose number of servers is given, and not chosen."""
    return MMs(servers, service_cv) if servers > 1 else MG1(service_cv)
