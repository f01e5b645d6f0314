"""What a caller may ask of a solve, checked once for every backend."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from mio_sdr.backends.cores import read_count
from mio_sdr.core.validation import non_negative, whole_number
from mio_sdr.errors import InputError
from mio_sdr.result import Progress


@dataclass(frozen=True)
class Options:
    """The keywords of `solve`, where they are documented."""

    time_limit: float | None = None
    node_limit: int | None = None
    rel_gap: float = 1e-6
    abs_gap: float | None = None
    threads: int | None = None
    cutoff: float | None = None
    warm_start: Any = None
    progress: Callable[[Progress], object] | None = None
    n_best: int = 1
    certify: bool = False
    checkpoint: str | PathLike[str] | None = None
    client: Any = None
    callbacks: Any = None
    record_tree: bool = False
    formulation: str | Callable[..., Any] | None = None
    tee: bool = False

    def __post_init__(self) -> None:
        whole_number(self.n_best, "n_best")
        if non_negative(self.rel_gap, "rel_gap") == np.inf or self.abs_gap == np.inf:
            raise InputError("rel_gap and abs_gap must be finite.")
        for name in "time_limit", "abs_gap":
            if getattr(self, name) is not None:
                non_negative(getattr(self, name), name)
        if self.node_limit is not None:
            whole_number(self.node_limit, "node_limit", 0)
        if self.threads is not None:
            object.__setattr__(self, "threads", read_count(self.threads, "threads"))
        cutoff = self.cutoff
        if cutoff is not None and not (isinstance(cutoff, int | float) and cutoff < np.inf):
            raise InputError(f"cutoff must be a finite number, not {cutoff!r}.")
        if self.progress is not None and not callable(self.progress):
            raise InputError("progress must be a function; it receives each progress record.")
