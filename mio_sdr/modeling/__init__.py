"""The SGEP as a Pyomo model. Importing this registers ``pyo.SolverFactory("mio_sdr")``."""

from mio_sdr.modeling import plugin  # noqa: F401
from mio_sdr.modeling.building import build_model

__all__ = ["build_model"]
