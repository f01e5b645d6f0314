"""The estimator's parameters, checked once before any work."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mio_sdr.backends.options import Options
from mio_sdr.backends.solve import BACKENDS
from mio_sdr.core.validation import unknown, whole_number
from mio_sdr.errors import InputError
from mio_sdr.sdr.kernels.methods import Method
from mio_sdr.sdr.kernels.problems import DEFLATIONS

CRITERIA = ("bic", "aic", "ebic", "cv")

# Keywords of `solve` that the fit sets itself, or that cannot be shared by its many solves.
_RESERVED = ("time_limit", "threads", "progress", "n_best", "cutoff", "checkpoint")
_SOLVER_OPTIONS = [name for name in inspect.signature(Options).parameters if name not in _RESERVED]
_FINAL_ONLY = ("certify", "record_tree")


@dataclass(frozen=True, eq=False)
class Settings:
    """`SparseSDR` documents each of these."""

    method: Method
    k: str | int | tuple[int, ...]
    n_components: int | None  #: None chooses it
    joint: bool
    time_limit: float | None
    max_k: int | None
    full_path: bool
    certify: bool
    cv: Any
    deflation: str
    n_bootstrap: int
    random: np.random.Generator
    backend: str
    progress: Callable[[Any], object] | None
    rules: Mapping[str, Any]  #: keywords of SGEP
    options: Mapping[str, Any]  #: keywords of every solve
    final_options: Mapping[str, Any]  #: further keywords of the solve at the chosen k


def read_settings(given: Mapping[str, Any]) -> Settings:
    def pick(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    for name, known in ("deflation", DEFLATIONS), ("backend", tuple(BACKENDS)):
        if given[name] not in known:
            raise unknown(name, given[name], known)
    for name in "joint", "full_path", "certify":
        if not isinstance(given[name], bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {given[name]!r}.")
    options = _read_solver_options(given["solver_options"]) | pick("threads")
    Options(**options, **pick("time_limit", "progress", "n_best"))
    final = {name: value for name in _FINAL_ONLY if (value := options.pop(name, False))}
    d, max_k = given["n_components"], given["max_k"]
    d = None if isinstance(d, str) and d == "auto" else whole_number(d, 'n_components, or "auto",')
    method = Method(given["method"], **pick("n_slices", "basis", "ridge", "shrinkage"))
    k = _read_k(given["k"], d, given["joint"])
    if k == "ebic" and (method.shrinkage or not method.first_moment):
        raise InputError(
            'k="ebic" needs eigenvalues below 1, which only SIR and PFC without shrinkage have. '
            'Use one of them, with a ridge in place of shrinkage; or use k="cv".'
        )
    return Settings(
        method=method,
        k=k,
        n_components=d,
        max_k=None if max_k is None else whole_number(max_k, "max_k"),
        n_bootstrap=whole_number(given["n_bootstrap"], "n_bootstrap", 0),
        random=_read_seed(given["random_state"]),
        rules=pick("include", "exclude", "groups", "constraints"),
        options=options,
        final_options=final | (pick("n_best") if given["n_best"] > 1 else {}),
        **pick("joint", "full_path", "certify"),
        **pick("time_limit", "cv", "deflation", "backend", "progress"),
    )


def _read_k(k: Any, d: int | None, joint: bool) -> str | int | tuple[int, ...]:
    if isinstance(k, str):
        if k not in CRITERIA:
            raise InputError(
                f'k must be a number, a list of them, "ebic", "bic", "aic" or "cv", not {k!r}.'
            )
        return k
    if not isinstance(k, Iterable):
        return whole_number(k, "k")
    ks = tuple(whole_number(one, "Each k") for one in k)
    if joint:
        raise InputError("Joint directions share their variables, so k must be one number.")
    if len(ks) != d:
        raise InputError(
            f"k lists {len(ks)} sizes, one for each direction, but n_components is "
            f"{d or 'auto'}. Make them agree."
        )
    return ks


def _read_solver_options(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError(f"solver_options must be a dict of keywords of solve, not {options!r}.")
    for name in options or ():
        if name not in _SOLVER_OPTIONS:
            raise unknown("entry of solver_options", name, _SOLVER_OPTIONS)
    return dict(options or {})


def _read_seed(seed: Any) -> np.random.Generator:
    try:
        legacy = isinstance(seed, np.random.RandomState)
        return np.random.default_rng(seed.randint(2**31) if legacy else seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"random_state must be a seed or a generator, not {seed!r}.") from error
