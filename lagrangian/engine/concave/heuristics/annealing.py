"""Simulated annealing on the open sites (Kirkpatrick, Gelatt and Vecchi)."""

from lagrangian.engine.concave.kernels.point import openings
from lagrangian.engine.concave.primal import Guess
from lagrangian.engine.concave.search import Context

# No one temperature suits all instances, so runs take turns at these shares of the node's.
TEMPERATURE_SHARES = 0.45, 0.7, 1.0


class Annealing:
    """One run at one temperature, from a node's openings. It proposes only a better design."""

    name = "annealing"

    def is_due(self, context: Context) -> bool:
        return True

    def find(self, context: Context) -> Guess | None:
        assert context.bounded is not None
        primal, work = context.search.primal, context.bounded.work
        share = TEMPERATURE_SHARES[context.number % len(TEMPERATURE_SHARES)]
        annealed = primal.anneal(
            Guess(*openings(work.point, len(work.value))),
            context.bounded.temperature * share,
            context.seed,
            context.search.run.settings.annealing.effort,
        )
        return annealed.best if annealed.cost < primal.cost else None
