"""How many cores there are to use."""

import math
import os
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any

from mio_sdr.errors import InputError


def available_cores() -> int:
    """The cores that this process may use. joblib and Dask cap their workers by these variables."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for name in "OMP_NUM_THREADS", "NUMBA_NUM_THREADS":
        if os.environ.get(name, "").isdecimal():
            limits.append(int(os.environ[name]))
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        limits.append(math.ceil(quota / period))
    return max(min(limits), 1)


def read_count(value: Any, name: str) -> int:
    """A number of threads or processes. As in joblib, −1 is every core and −2 all but one."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value == 0:
        raise InputError(
            f"{name} must be a whole number of at least 1, or -1 for every core, not {value!r}."
        )
    count = int(value)
    return count if count > 0 else max(available_cores() + 1 + count, 1)
