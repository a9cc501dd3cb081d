"""A study's runs on a Dask cluster. Their processes end with the study, even if it is killed.

Dask cannot stop a task that is running. But its scheduler sees a client leave, and then takes a
plugin off every worker, which ends the child processes (`isolation.py`) there.
"""

import asyncio
import contextlib
from dataclasses import dataclass
from typing import Any

from distributed import Client, SchedulerPlugin, WorkerPlugin

from ssd_models import InputError
from validation.study.isolation import release


def connect(address: str, study: str) -> Any:
    """A client whose plugins have the name of the `study`."""
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    client.register_plugin(_OnScheduler(client.id, study), name=study)
    client.register_plugin(_OnWorker(study), name=study)
    return client


@dataclass
class _OnWorker(WorkerPlugin):
    study: str

    def teardown(self, worker: Any) -> None:
        release(self.study)


@dataclass
class _OnScheduler(SchedulerPlugin):
    client: str
    study: str

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            self._ending = asyncio.ensure_future(self._end(scheduler))

    async def _end(self, scheduler: Any) -> None:
        # The cluster may be closing too, or may never have had the plugin.
        with contextlib.suppress(OSError, ValueError):
            await scheduler.unregister_worker_plugin(None, self.study)
        scheduler.remove_plugin(self.study)
