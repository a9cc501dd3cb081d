"""Where runs happen: on local processes, or on a Dask cluster. Both are plain executors."""

import contextlib
import itertools
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import cloudpickle

from ssd_models import InputError, SolverError
from validation.study.grid import Task
from validation.study.isolation import release, run_isolated
from validation.study.own_methods import Program

# The child itself stops a built-in method or a program, and so keeps its design or its output.
# It is killed only if that has not worked after so many more seconds.
_GRACE = 30


def outcomes(
    tasks: Sequence[Task], jobs: int, scheduler: str | None
) -> Generator[tuple[Task, dict[str, Any]], None, None]:
    """Each task with its outcome, as they finish."""
    study = uuid.uuid4().hex  # tells its children from another study's, on a shared cluster
    waiting = iter(tasks)
    first = _compiling(tasks)
    place = _local(study, jobs) if scheduler is None else _cluster(study, scheduler)
    with place as (executor, slots):
        running: dict[Future[dict[str, Any]], Task] = {}
        while True:
            # Only a few are sent ahead, so that pickled instances do not pile up.
            for task in itertools.islice(waiting, 2 * slots - len(running)):
                payload = cloudpickle.dumps(task)
                stops_itself = task.is_built_in or isinstance(task.method, Program)
                timeout = task.timeout + _GRACE if stops_itself else task.timeout
                with _watching(executor, scheduler):
                    running[executor.submit(run_isolated, study, payload, timeout, first)] = task
            if not running:
                return
            with _watching(executor, scheduler):
                done = wait(running, 1.0, return_when=FIRST_COMPLETED).done
            for future in done:
                try:
                    outcome = future.result()
                except Exception as error:  # the cluster lost it
                    outcome = {"status": "crashed", "error": repr(error)}
                yield running.pop(future), outcome


def _compiling(tasks: Sequence[Task]) -> list[bytes]:
    """A step that compiles each search that is needed. They go first, so as to slow no run."""
    instances = {id(task.instance): task.instance for task in tasks if task.method == "lagrangian"}
    if not instances:
        return []
    from lagrangian.engine.loading import load
    from lagrangian.engine.searches import search_for

    searches = dict.fromkeys(map(search_for, instances.values()))
    return [cloudpickle.dumps(partial(load, search)) for search in searches]


@contextlib.contextmanager
def _watching(executor: Any, scheduler: str | None) -> Iterator[None]:
    """Say so plainly if the scheduler has gone."""
    try:
        yield
    finally:
        if scheduler is not None and executor._client.status != "running":
            raise SolverError(
                f"the Dask scheduler at {scheduler} was lost. "
                "The runs that had finished are saved; run the study again to go on"
            ) from None


@contextlib.contextmanager
def _local(study: str, jobs: int) -> Iterator[tuple[Executor, int]]:
    threads = ThreadPoolExecutor(jobs)
    try:
        yield threads, jobs
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        release(study)


@contextlib.contextmanager
def _cluster(study: str, address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client

        from validation.study.dask_cleanup import end_with
    except ImportError:
        raise InputError("--scheduler needs Dask: install eos-ssd with its dask extra") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            end_with(client, study)
            # Workers may join later, so there is always work on offer for more than are there.
            yield client.get_executor(pure=False), max(16, sum(client.nthreads().values()))
        finally:
            with contextlib.suppress(Exception):
                if client.status == "running":
                    client.run(release, study, on_error="ignore")
