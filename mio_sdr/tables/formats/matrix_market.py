"""Matrix Market files."""

import io
import re

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.tables.input_file import Source

_REAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_VALUE = {"real": _REAL, "double": _REAL, "integer": r"[-+]?\d+", "pattern": ""}


def read_market(lines: list[str], source: Source) -> np.ndarray:
    from scipy.io import mminfo, mmread

    banner = " ".join(["%%MatrixMarket", *lines[0].lstrip("% ").lower().split()[1:]])
    tidy = ((row, " ".join(line.lower().split())) for row, line in enumerate(lines[1:], 2))
    body = {row: line for row, line in tidy if line and not line.startswith("%")}
    content = "\n".join([banner, *body.values(), ""]).replace(" +", " ").replace("\n+", "\n")
    with source.parsing("Matrix Market"):
        height, width, _, layout, field, symmetry = mminfo(io.BytesIO(content.encode()))
        source.check_shape(height, width)
        if field not in _VALUE or height != width or not height:
            raise InputError(
                f"{source.name} holds a {field} {height} × {width} matrix. Save a square matrix "
                "of real numbers."
            )
        # SciPy reads as much of an entry as makes a number, so it would take 1,5 for 1.
        parts = [r"\d+ \d+" * (layout == "coordinate"), _VALUE[field]]
        entry = re.compile(" ".join(filter(None, parts)), re.ASCII)
        for row, line in list(body.items())[1:]:
            if not entry.fullmatch(line):
                raise InputError(
                    f"Row {row} of {source.name}, {line[:60]!r}, is not an entry of a {field} "
                    f"{layout} matrix. Correct it."
                )
        needed = height * (height + 1) // 2
        if (layout, symmetry) == ("array", "symmetric") and len(body) - 1 != needed:
            raise InputError(
                f"{source.name} has {len(body) - 1:,} entries where its size calls for "
                f"{needed:,}. If it was cut off, save it again."
            )
        matrix = mmread(io.BytesIO(content.encode()))
    if layout == "array":
        return np.asarray(matrix, dtype=np.float64)
    if len(np.unique(matrix.row.astype(np.int64) * width + matrix.col)) < matrix.nnz:
        raise InputError(
            f"{source.name} gives an entry twice. List each once, and only one triangle of a "
            "matrix that is marked symmetric."
        )
    return matrix.toarray().astype(np.float64, copy=False)
