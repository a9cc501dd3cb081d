"""Simulated annealing on the open sites (Kirkpatrick, Gelatt and Vecchi)."""

from lagrangian.engine.concave.kernels.point import EFFORT, openings
from lagrangian.engine.concave.primal import ANNEALING_EFFORT, Guess
from lagrangian.engine.concave.search import Context

# No one temperature suits all instances. So each run takes the next of these factors in turn, and
# multiplies the context's temperature by it.
TEMPERATURE_SHARES = 0.45, 0.7, 1.0
# A run looks at this many pairs and sites for each pair of a job, and so lasts a few jobs.
LOOKS_PER_PAIR = 13


class Annealing:
    """One run at one temperature, from a node's openings. It proposes only a better design."""

    name = "annealing"

    def is_due(self, context: Context) -> bool:
        return True

    def find(self, context: Context) -> Guess | None:
        primal, work = context.search.primal, context.work
        share = TEMPERATURE_SHARES[context.number % len(TEMPERATURE_SHARES)]
        looks = LOOKS_PER_PAIR * context.search.run.settings.concave.pairs_per_job
        work.totals[EFFORT] += ANNEALING_EFFORT * looks
        annealed = primal.anneal(
            Guess(*openings(work.point, len(work.value))),
            context.temperature * share,
            context.seed,
            looks,
        )
        return annealed.best if annealed.cost < primal.cost else None
