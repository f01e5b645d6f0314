"""The certificate and its file: gzip around one line of JSON and three arrays."""

import json
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mio_sdr.core.problem import Problem
from mio_sdr.core.storage import FilePath, StoredFormat
from mio_sdr.errors import InputError

MOST_VARIABLES = 5000
OPTIMAL_GAP = 1e-6

_FILE = StoredFormat("certificate", version=1, most_bytes=2**31, remedy="Make it again.")
_ARRAYS = {"steps": "<i4", "numbers": "<f8", "weights": "<i2"}


@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that ``support`` reaches ``objective`` and that no support exceeds ``bound``.

    Nothing in it is to be believed until `verify` has checked it against the problem.
    """

    fingerprint: str
    k: int
    include: tuple[int, ...]
    exclude: tuple[int, ...]
    support: tuple[int, ...]
    objective: float
    bound: float
    optimal: bool  #: the claim that the bound is within `OPTIMAL_GAP` of the objective
    steps: NDArray[np.int32] = field(repr=False)
    numbers: NDArray[np.float64] = field(repr=False)
    weights: NDArray[np.int16] = field(repr=False)

    def save(self, path: FilePath) -> None:
        """Write the certificate, atomically."""
        header = {name: value for name, value in vars(self).items() if name not in _ARRAYS}
        header |= {name: repr(float(header[name])) for name in ("objective", "bound")}
        arrays = [np.asarray(getattr(self, name), kind) for name, kind in _ARRAYS.items()]
        header["lengths"] = [len(array) for array in arrays]
        _FILE.write(path, header, b"".join(array.tobytes() for array in arrays))

    @classmethod
    def load(cls, path: FilePath) -> "Certificate":
        """Read a certificate. A file that is cut off or damaged raises `InputError`."""
        header, body = _FILE.read(path)
        with _FILE.parsing(path):
            arrays, offset = {}, 0
            for (name, kind), length in zip(_ARRAYS.items(), header["lengths"], strict=True):
                arrays[name] = np.frombuffer(body, kind, _index(length), offset)
                offset += arrays[name].nbytes
            objective, bound = float(header["objective"]), float(header["bound"])
            if offset != len(body) or math.isnan(objective) or math.isnan(bound):
                raise ValueError("its header does not describe its content")
            return cls(
                fingerprint=str(header["fingerprint"]),
                k=_index(header["k"]),
                include=tuple(map(_index, header["include"])),
                exclude=tuple(map(_index, header["exclude"])),
                support=tuple(map(_index, header["support"])),
                objective=objective,
                bound=bound,
                optimal=header["optimal"] is True,
                **arrays,
            )


def require_certifiable(problem: Problem) -> None:
    """Refuse a problem that the format cannot describe."""
    beyond = {
        "groups": bool(problem.groups),
        "linear constraints": bool(problem.constraints),
        "joint directions (d > 1)": problem.d > 1,
        f"more than {MOST_VARIABLES:,} variables": problem.p > MOST_VARIABLES,
    }
    for feature, present in beyond.items():
        if present:
            raise InputError(
                f"No certificate can be given for a problem with {feature}. Solve without one: "
                "the search still proves its answer."
            )


def _index(value: object) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"{json.dumps(value)[:40]} is not a count")
    return value
