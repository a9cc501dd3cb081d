"""Threads that share a batch of jobs."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Job = TypeVar("Job")
Answer = TypeVar("Answer")


class WorkerPool:
    """The calling thread, and `size` − 1 others from a pool."""

    def __init__(self, pool: Executor, size: int) -> None:
        self.pool = pool
        self.size = size

    def map(self, work: Callable[[int, Job], Answer], jobs: Sequence[Job]) -> list[Answer]:
        """Run the jobs, and return the answers in order. `work` is told its thread's number too."""
        answers: dict[int, Answer] = {}
        waiting = iter(range(len(jobs)))

        def serve(thread: int) -> None:
            for n in waiting:
                answers[n] = work(thread, jobs[n])

        others = [self.pool.submit(serve, k) for k in range(1, min(self.size, len(jobs)))]
        try:
            serve(0)
        finally:
            for _ in waiting:  # if this thread fails, the others take on nothing new
                pass
            for other in others:
                other.result()
        return [answers[n] for n in range(len(jobs))]


@contextmanager
def threads_for(size: int) -> Iterator[WorkerPool]:
    if size == 1:  # it never submits a job, and a true pool would slow a small solve
        yield WorkerPool(Executor(), 1)
    else:
        with ThreadPoolExecutor(size - 1) as pool:
            yield WorkerPool(pool, size)
