"""The native backend: a compiled search of the pencil tB − A. docs/native-search.md explains it."""

from contextlib import closing

import numpy as np

from mio_sdr.backends.native.compiled.blocks import search_blocks
from mio_sdr.backends.native.compiled.jit import is_loaded, is_ready
from mio_sdr.backends.native.compiled.tree import search
from mio_sdr.backends.native.messages import Order
from mio_sdr.backends.native.nodes.exploration import Space, bytes_needed, explore
from mio_sdr.backends.native.scheduling.checkpoint import Checkpoint
from mio_sdr.backends.native.scheduling.cluster import Cluster
from mio_sdr.backends.native.scheduling.coordinator import Coordinator
from mio_sdr.backends.native.scheduling.passes import root
from mio_sdr.backends.native.scheduling.threads import Threads, single_threaded_blas
from mio_sdr.backends.tracker import Tracker
from mio_sdr.certificate.format import require_certifiable
from mio_sdr.core.matrices import require_memory
from mio_sdr.core.problem import Problem
from mio_sdr.errors import InputError


def run(tracker: Tracker) -> None:
    problem, options = tracker.problem, tracker.options
    if options.certify:
        require_certifiable(problem)
        if options.n_best > 1 or options.checkpoint is not None:
            raise InputError("No certificate can be given with n_best or a checkpoint. Drop one.")
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint, tracker)
    space, client = Space.of(problem), options.client
    if client is None:
        require_memory(bytes_needed(problem), f"The search over {problem.p:,} variables")
        with tracker.off_the_clock():
            compile_kernels(blocks=bool(problem.groups) or problem.d > 1)
    workers = Threads(space, options.threads) if client is None else Cluster(space, client)
    coordinator = Coordinator(tracker, workers, checkpoint)
    tracker.extras["statistics"] = coordinator.statistics
    with closing(workers), single_threaded_blas:
        coordinator.run()
    if options.certify:
        tracker.extras["certificate"] = coordinator.ladder.lowest.certificate(tracker)


def is_compiled(blocks: bool = False) -> bool:
    """Whether a solve can start without compiling; ``blocks``: one with groups or d > 1."""
    return is_ready(search_blocks if blocks else search)


def compile_kernels(blocks: bool = False) -> None:
    """Compile the search, or load it from the cache."""
    if is_loaded(search_blocks if blocks else search):
        return
    problem = Problem.of(np.eye(2), None, 1, groups=[[0, 1]] if blocks else None)
    explore(Space.of(problem), [root(problem.rules)], Order(2.0, 1.0, 1))
