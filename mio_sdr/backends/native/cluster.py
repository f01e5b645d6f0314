"""Running jobs on a Dask cluster."""

import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mio_sdr.backends.native.jobs import MILLISECOND, Space, explore
from mio_sdr.backends.native.tasks import Order, Outcome, Task
from mio_sdr.backends.native.threads import PATIENCE, single_threaded_blas
from mio_sdr.errors import InputError

_MOST_RESENDS = 10


@dataclass
class _Job:
    call: Any
    space: Any = None
    future: Any = None
    done: threading.Event = field(default_factory=threading.Event)


class Cluster:
    """Dask reruns the jobs of a lost worker. If the problem is lost with it, it is sent again."""

    budgets = (50 * MILLISECOND, 1000 * MILLISECOND)

    def __init__(self, space: Space, client: Any) -> None:
        if not hasattr(client, "scatter") or getattr(client, "status", None) != "running":
            raise InputError("client must be a running dask.distributed.Client.")
        self._space, self._client, self._resends = space, client, 0
        self.count = sum(client.nthreads().values())
        if not self.count:
            raise InputError("The cluster has no workers. Start one, or solve without a client.")
        self.window = 4 * self.count + 4
        self._sent = self._send()

    def submit(self, tasks: list[Task], order: Order) -> _Job:
        return self._launch(_Job(partial(_explore_on_worker, tasks=tasks, order=order)))

    def wait(self, job: _Job) -> Outcome | None:
        """The job's outcome, or None if it is still running."""
        from distributed import KilledWorker

        try:
            return job.future.result(20 * PATIENCE) if job.done.wait(PATIENCE) else None
        except TimeoutError:  # Its worker was lost after it finished, and Dask is running it again.
            return None
        except (CancelledError, KilledWorker):
            if job.space is self._sent:
                self._resends += 1
                if self._resends > _MOST_RESENDS:
                    raise
                self._sent = self._send()
            self._launch(job)
            return None

    def cancel(self, jobs: list[_Job]) -> None:
        for job in jobs:
            job.future.release()

    def close(self) -> None:
        self._sent.release()

    def _send(self) -> Any:
        return self._client.scatter([self._space], broadcast=True, hash=False)[0]

    def _launch(self, job: _Job) -> _Job:
        job.space, job.done = self._sent, threading.Event()
        job.future = self._client.submit(job.call, self._sent, pure=False)
        job.future.add_done_callback(lambda _, done=job.done: done.set())
        return job


def _explore_on_worker(space: Space, tasks: list[Task], order: Order) -> Outcome:
    with single_threaded_blas:
        return explore(space, tasks, order)
