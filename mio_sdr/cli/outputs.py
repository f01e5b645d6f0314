"""Checks of the output files, made before the work starts."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from mio_sdr.errors import InputError
from mio_sdr.files import check_writable


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Each file, by its flag, must be writable and be neither an input nor another output."""
    taken = [(path, "an input") for path in inputs if path is not None]
    for flag, path in outputs.items():
        if path is None:
            continue
        if str(path) == "-":
            raise InputError(f"{flag} needs the name of a file. Use --json for standard output.")
        check_writable(path)
        for other, role in taken:
            if _same_file(path, other):
                raise InputError(f"{flag} would overwrite {other}, {role}. Choose another name.")
        taken.append((path, f"the file of {flag}"))


def _same_file(path: Path, other: Path) -> bool:
    try:
        found = os.fstat(0) if str(other) == "-" else os.stat(other)
        return os.path.isfile(path) and os.path.samestat(os.stat(path), found)
    except OSError:
        return os.path.realpath(path) == os.path.realpath(other)
