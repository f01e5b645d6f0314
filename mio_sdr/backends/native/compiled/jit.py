"""How the kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation and contraction let sums vectorize. The flags that assume away NaN stay off.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_FINGERPRINT = f"{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"

#: Makes a constant an ordinary integer. Numba would compile a callee once more for each literal.
integer = cast(Callable[[int], int], np.intp)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so can skip reference counting."""
    return cast(Function, njit(**_OPTIONS)(function))


def allocating_kernel(function: Function) -> Function:
    options: dict[str, Any] = _OPTIONS | {"_nrt": True}
    return cast(Function, njit(**options)(function))


def entry_point(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk with all that it calls."""
    # Numba watches only the function's own file. The name makes the cache follow the others too.
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled = njit(**_OPTIONS)(function)
    # If neither the package's folder nor the user's cache is writable, each process compiles.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(Function, compiled)


def is_loaded(function: Any) -> bool:
    return bool(function.signatures)


def is_ready(function: Any) -> bool:
    """Whether calling this entry point needs no compilation."""
    folder = function.stats.cache_path
    pattern = f"*.{function.py_func.__qualname__}-*.nbc"
    return is_loaded(function) or (folder is not None and any(Path(folder).glob(pattern)))
