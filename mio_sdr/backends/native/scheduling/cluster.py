"""Running jobs on a Dask cluster."""

import threading
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mio_sdr.backends.native.messages import Order, Outcome, Task
from mio_sdr.backends.native.nodes.exploration import Space, explore
from mio_sdr.backends.native.scheduling.threads import PATIENCE, single_threaded_blas
from mio_sdr.backends.native.work_budget import MILLISECOND
from mio_sdr.errors import InputError


@dataclass
class _Job:
    future: Any
    done: threading.Event = field(default_factory=threading.Event)


class Cluster:
    """A job depends on nothing but its arguments, so Dask can rerun those of a lost worker."""

    JOBS_A_THREAD = 32
    budgets = (100 * MILLISECOND, 1000 * MILLISECOND)

    @staticmethod
    def spread(work: float) -> int:
        """More than on threads, because every wait for new tasks costs a round trip."""
        return 64

    def __init__(self, space: Space, client: Any) -> None:
        if not hasattr(client, "nthreads") or getattr(client, "status", None) != "running":
            raise InputError("client must be a running dask.distributed.Client.")
        self._client, self._threads = client, client.nthreads()
        self._queues: dict[str, list[_Job]] = {worker: [] for worker in self._threads}
        self.count = sum(self._threads.values())
        if not self.count:
            raise InputError("The cluster has no workers. Start one, or solve without a client.")
        self.window = self.JOBS_A_THREAD * self.count
        # As a task and not as scattered data, the problem stays with the scheduler, and outlives
        # every worker. Dask warns of the size, on the guess that it is sent with each job.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._space = client.submit(partial(_itself, space), pure=False)

    def submit(self, tasks: list[Task], order: Order) -> _Job:
        call = partial(_explore_on_worker, tasks=tasks, order=order)
        # Left alone, Dask queues every job beside the problem, and rebalances once a second.
        for queue in self._queues.values():
            queue[:] = [job for job in queue if not job.done.is_set()]
        worker = min(self._queues, key=lambda one: len(self._queues[one]) / self._threads[one])
        where = {"workers": [worker], "allow_other_workers": True}
        self._queues[worker].append(
            job := _Job(self._client.submit(call, self._space, pure=False, **where))
        )
        job.future.add_done_callback(lambda _, done=job.done: done.set())
        return job

    def wait(self, job: _Job) -> Outcome | None:
        """The job's outcome, or None if it is still running."""
        try:
            return job.future.result(10 * PATIENCE) if job.done.wait(PATIENCE) else None
        except TimeoutError:  # Its worker was lost after it finished, and Dask is running it again.
            return None

    def cancel(self, jobs: list[_Job]) -> None:
        for job in jobs:
            job.future.release()
            job.done.set()

    def close(self) -> None:
        self._space.release()


def _itself(space: Space) -> Space:
    return space


def _explore_on_worker(space: Space, tasks: list[Task], order: Order) -> Outcome:
    with single_threaded_blas:
        return explore(space, tasks, order)
