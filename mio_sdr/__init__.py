"""Sparse sufficient dimension reduction with a proof of optimality.

The names in ``__all__`` are the public interface. Each loads on first use, so that importing the
package costs nothing and never pulls in Pyomo, CVXPY or Matplotlib.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mio_sdr import constraints, datasets, plots
    from mio_sdr.backends.callbacks import Callbacks, Node, admm, bounds, branching, selection
    from mio_sdr.certificate import Certificate, verify
    from mio_sdr.constraints import Constraint
    from mio_sdr.errors import (
        CallbackError,
        InputError,
        NotProvedWarning,
        SolverUnavailableError,
        VerificationError,
    )
    from mio_sdr.modeling import build_model
    from mio_sdr.problem import SGEP
    from mio_sdr.result import Result, Status
    from mio_sdr.sdr import kernels
    from mio_sdr.sdr.estimator import SparseSDR
    from mio_sdr.solve import solve
    from mio_sdr.studies.comparison import compare

__version__ = "0.1.0"

__all__ = [
    "SGEP",
    "CallbackError",
    "Callbacks",
    "Certificate",
    "Constraint",
    "InputError",
    "Node",
    "NotProvedWarning",
    "Result",
    "SolverUnavailableError",
    "SparseSDR",
    "Status",
    "VerificationError",
    "admm",
    "bounds",
    "branching",
    "build_model",
    "compare",
    "constraints",
    "datasets",
    "kernels",
    "plots",
    "selection",
    "solve",
    "verify",
]

_MODULES = {
    "admm": "backends.callbacks.admm",
    "bounds": "backends.callbacks.bounds",
    "branching": "backends.callbacks.branching",
    "constraints": "constraints",
    "datasets": "datasets",
    "kernels": "sdr.kernels",
    "plots": "plots",
    "selection": "backends.callbacks.selection",
}
_HOMES = {
    "SGEP": "problem",
    "CallbackError": "errors",
    "Callbacks": "backends.callbacks",
    "Certificate": "certificate",
    "Constraint": "constraints",
    "InputError": "errors",
    "Node": "backends.callbacks",
    "NotProvedWarning": "errors",
    "Result": "result",
    "SolverUnavailableError": "errors",
    "SparseSDR": "sdr.estimator",
    "Status": "result",
    "VerificationError": "errors",
    "build_model": "modeling",
    "compare": "studies.comparison",
    "solve": "solve",
    "verify": "certificate",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Package(ModuleType):
    """Keeps ``mio_sdr.solve`` the function when Python binds the submodule of the same name."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
