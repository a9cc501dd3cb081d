"""Ends a study's children on a Dask cluster when the study goes, even if it is killed.

Dask cannot stop a task that is running. But its scheduler sees a client leave, and then takes a
plugin off every worker, which ends the children there.
"""

import asyncio
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin

from validation.study.isolation import release


def end_with(client: Any, study: str) -> None:
    client.register_plugin(_OnScheduler(client.id, study), name=_name(study))
    client.register_plugin(_OnWorker(study), name=_name(study))


def _name(study: str) -> str:
    return f"eos-ssd-{study}"


class _OnWorker(WorkerPlugin):
    def __init__(self, study: str) -> None:
        self._study = study

    def teardown(self, worker: Any) -> None:
        release(self._study)


class _OnScheduler(SchedulerPlugin):
    def __init__(self, client: str, study: str) -> None:
        self._client = client
        self._name = _name(study)

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._ending = asyncio.ensure_future(self._end(scheduler))

    async def _end(self, scheduler: Any) -> None:
        try:
            await scheduler.unregister_worker_plugin(None, self._name)
        except (OSError, ValueError):  # the cluster is closing too, or never had the plugin
            pass
        finally:
            scheduler.remove_plugin(self._name)
