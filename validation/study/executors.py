"""Where runs happen: on local processes, or on a Dask cluster. Both are plain executors.

Each run is done in a *child*: a process that can be killed (`isolation.py`).
"""

import importlib.util
import itertools
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import cloudpickle

from ssd_models import InputError, SolverError
from validation.study.grid import Task
from validation.study.isolation import release, run_isolated
from validation.study.own_methods import Program

# The child itself stops a built-in method or a program, and so keeps its design or its output.
# It is killed only if that has not worked after this many more seconds.
_GRACE = 30
# Workers may join a cluster later, so work is always on offer for at least this many.
_LEAST_WORKERS = 16


def outcomes(
    tasks: Sequence[Task], jobs: int, scheduler: str | None
) -> Generator[tuple[Task, dict[str, Any]], None, None]:
    """Each task with its outcome, as they finish."""
    study = f"eos-ssd-{uuid.uuid4().hex}"  # tells its children from others', on a shared cluster
    if scheduler is None:
        threads = ThreadPoolExecutor(jobs)
        try:
            yield from _finished(study, tasks, threads, jobs)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            release(study)
        return
    if importlib.util.find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask: install eos-ssd with its dask extra")
    from validation.study.cluster import connect

    with connect(scheduler, study) as client:

        def is_lost() -> bool:
            return client.status != "running"

        try:
            slots = max(_LEAST_WORKERS, sum(client.nthreads().values()))
            yield from _finished(study, tasks, client.get_executor(pure=False), slots, is_lost)
        finally:
            if is_lost():
                raise SolverError(
                    f"the Dask scheduler at {scheduler} was lost. "
                    "The runs that had finished are saved; run the study again to go on"
                ) from None


def _finished(
    study: str,
    tasks: Sequence[Task],
    executor: Executor,
    slots: int,
    is_lost: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[Task, dict[str, Any]]]:
    """Submit the tasks to an executor with `slots` workers, and yield each with its outcome."""
    waiting = iter(tasks)
    first = _compiling(tasks)
    running: dict[Future[dict[str, Any]], Task] = {}
    while True:
        # Only a few are sent ahead, so that pickled instances do not pile up.
        for task in itertools.islice(waiting, 2 * slots - len(running)):
            stops_itself = isinstance(task.method, str | Program)
            timeout = task.timeout + _GRACE if stops_itself else task.timeout
            future = executor.submit(run_isolated, study, cloudpickle.dumps(task), timeout, first)
            running[future] = task
        done = wait(running, 1.0, return_when=FIRST_COMPLETED).done
        if not running or is_lost():
            return
        for future in done:
            try:
                outcome = future.result()
            except Exception as error:  # the cluster lost it
                outcome = {"status": "crashed", "error": repr(error)}
            yield running.pop(future), outcome


def _compiling(tasks: Sequence[Task]) -> list[bytes]:
    """A pickled step to compile each search that is needed. They go first, to slow no run."""
    from lagrangian.engine.loading import load
    from lagrangian.engine.searches import search_for

    instances = {id(task.instance): task.instance for task in tasks if task.method == "lagrangian"}
    searches = dict.fromkeys(map(search_for, instances.values()))
    return [cloudpickle.dumps(partial(load, search)) for search in searches]
