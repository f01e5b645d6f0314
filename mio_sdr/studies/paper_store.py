"""Finished replicates, kept so that an interrupted study goes on where it stopped.

The file is JSON Lines: a header, then one record a replicate. It only grows, so a crash can
damage no more than the line being written.
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

from mio_sdr.core.storage import FilePath, check_writable, write_atomically
from mio_sdr.errors import InputError

_FORMAT, _VERSION = "mio-sdr-study", 1

Measures = dict[str, float]


class Replicate(NamedTuple):
    case: str
    seed: int
    replicate: int


class Store:
    """The replicates in a file, or in memory alone if ``path`` is None."""

    def __init__(self, path: FilePath | None) -> None:
        self.finished: dict[Replicate, Measures] = {}
        self._path = None if path is None else Path(path)
        if self._path is None:
            return
        check_writable(self._path)
        if not self._path.is_file() or not self._path.stat().st_size:
            header = json.dumps({"format": _FORMAT, "version": _VERSION})
            write_atomically(self._path, header.encode())
        else:
            self.finished = _read(self._path)

    def add(self, replicate: Replicate, measures: Measures) -> None:
        self.finished[replicate] = measures
        if self._path is None:
            return
        # The line break comes first, so that a record never joins a line that was cut short.
        line = "\n" + json.dumps(replicate._asdict() | {"measures": measures})
        try:
            with self._path.open("ab") as file:
                file.write(line.encode())
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror}. Make room.") from error


def _read(path: Path) -> dict[Replicate, Measures]:
    try:
        with path.open("rb") as file:
            _check_header(file.readline(1000), path)
            return dict(filter(None, map(_record, file)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Choose another file.") from error


def _check_header(line: bytes, path: Path) -> None:
    try:
        header = json.loads(line)
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise InputError(f"{path} does not hold a study's replicates. Choose another file.")
    if header.get("version") != _VERSION:
        raise InputError(f"{path} has version {header.get('version')}. Upgrade mio-sdr.")


def _record(line: bytes) -> tuple[Replicate, Measures] | None:
    """None for a damaged line, whose replicate then simply runs again."""
    try:
        record = json.loads(line)
        replicate = Replicate(str(record["case"]), int(record["seed"]), int(record["replicate"]))
        measures = {name: float(value) for name, value in record["measures"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
        return None
    return (
        (replicate, measures) if measures and all(map(math.isfinite, measures.values())) else None
    )
