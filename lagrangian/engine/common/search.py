"""What a search is given, and what it hands back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from lagrangian.engine.common.compiling.uncompiled import ATTEMPT
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool, threads_for
from lagrangian.engine.settings import Settings
from ssd_models import Design, InfeasibleError, Instance, Result, SolverError
from ssd_models.io.formats.certificate_format import Target, write_certificate
from ssd_models.problem.run import Callback
from ssd_models.problem.values import Floats

# A plan is a whole search as one function. It takes the run, the layout, the journal, the workers,
# any first multipliers, any first length of the lists, and the seed. It returns the root's
# multipliers, their bound, and the number of nodes.
Plan = Callable[
    [EngineRun, Layout, Journal, WorkerPool, Floats | None, int | None, int],
    tuple[Floats, float, int],
]


class Task(NamedTuple):
    """The checked arguments of a solve.

    Attributes:
        options: Its `threads`, `seed` and `candidates`.
        certified: Whether a proof is to be kept.
        design: The design of a warm start, which also gives the `multipliers`.
    """

    instance: Instance
    gap: float | None
    time_limit: float | None
    settings: Settings
    options: dict[str, Any]
    certified: bool
    design: Design | None = None
    multipliers: Floats | None = None


class Search(ABC):
    """One attempt at a task. Its best design and its bound are those of its `run`.

    Attributes:
        infeasible: Why there is no design, if it has shown that.
    """

    def __init__(self, task: Task, callback: Callback | None) -> None:
        self.task = task
        self.run = EngineRun(
            task.instance, task.gap, task.time_limit, callback, task.settings, **task.options
        )
        self.infeasible: InfeasibleError | None = None

    def carry_out(self) -> None:
        run = self.run
        if self.task.design is not None:
            run.offer(self.task.design)
        try:
            self._search()
        except InfeasibleError as error:
            self.infeasible = error
        if run.bound > run.objective * (1 + 1e-6) + 1e-12:
            raise SolverError(
                f"the engine's bound, {run.bound:.9g}, is above the cost of its design, "
                f"{run.objective:.9g}; that is a fault of the engine, so please report this "
                "instance"
            )

    @abstractmethod
    def _search(self) -> None:
        """Search until the gap is closed or the run stops. It may raise `InfeasibleError`."""

    @abstractmethod
    def write_certificate(self, target: Target) -> None:
        """Write the proof of the bound, or that there is no design."""

    @abstractmethod
    def result(self) -> Result:
        """Make the result, with the design taken through its real day."""


class PlainSearch(Search):
    """A search by a `Plan`, where a site's cost depends on one load: one multiplier a customer."""

    def __init__(self, task: Task, callback: Callback | None, plan: Plan) -> None:
        super().__init__(task, callback)
        self._plan = plan
        self._layout = Layout(task.instance, task.settings.ordering)
        self._journal = Journal(self.run, self._layout, wanted=task.certified)

    def _search(self) -> None:
        options, u = self.task.options, self.task.multipliers
        if u is not None:
            u = self._layout.inward(u).copy()
        # Kernels are uncompiled only on the thread that makes the attempt.
        threads = options["threads"] if ATTEMPT.get() is None else 1
        with threads_for(threads) as workers:
            parts = self.run, self._layout, self._journal, workers
            self._found = self._plan(*parts, u, options["candidates"], options["seed"])

    def write_certificate(self, target: Target) -> None:
        write_certificate(self._journal.certificate(feasible=self.infeasible is None), target)

    def result(self) -> Result:
        run = self.run
        multipliers, proved, nodes = self._found
        return run.result(
            run.solved,
            ("numba",),
            self._layout.outward(multipliers),
            multiplier_bound=min(proved, run.objective),
            nodes=max(nodes, int(run.bound > proved)),
        )
