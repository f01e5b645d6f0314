"""A file's bytes, what the user said about reading them, and the limits on their size."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from mio_sdr.core.storage import FilePath
from mio_sdr.errors import InputError

MAX_BYTES = 2 * 2**30
MAX_COLUMNS = 200_000
MAX_CELLS = 250_000_000

Kind = Literal["text", "workbook", "parquet", "npy"]

_SIGNATURES: dict[bytes, Kind] = {
    b"PK\x03\x04": "workbook",
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF-": "a PDF",
    b"ARROW1": "a Feather file",
    b"RDX3\n": "an R data file",
    b"X\n\x00\x00": "an R data file",
    b"MATLAB 5": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b'[{"': "JSON",
    b'{"': "JSON",
    b"{\n": "JSON",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"$FL2@": "an SPSS file",
    b"<stata_dta>": "a Stata file",
}


@dataclass(frozen=True)
class Hints:
    """The flags that settle what a file leaves open. None means that the file decides."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes a point or a comma, not {self.decimal!r}.")


@dataclass(frozen=True)
class Source:
    """Where a table comes from. ``notes`` collects each step that the user should know of."""

    path: FilePath
    hints: Hints = Hints()
    notes: list[str] = field(default_factory=list)
    in_memory: bool = False  #: an argument of the library, whose name is in ``path``

    @property
    def name(self) -> str:
        return "standard input" if str(self.path) == "-" else str(self.path)

    def remedy(self, with_flags: str, in_python: str) -> str:
        return in_python if self.in_memory else with_flags

    def load(self) -> tuple[Kind, bytes]:
        """The content and its kind, which the first bytes tell more reliably than the name."""
        content = self._bytes()
        if content.startswith(b"\x1f\x8b"):
            try:
                content = self._drain(gzip.GzipFile(fileobj=io.BytesIO(content)))
            except (OSError, EOFError, zlib.error):
                raise InputError(f"{self.name} is a damaged gzip file. Copy it again.") from None
        if not content:
            raise InputError(f"{self.name} is empty. Check the step that wrote it.")
        for signature, what in _FOREIGN.items():
            if content.startswith(signature):
                raise InputError(f"{self.name} is {what}. Save it as CSV, xlsx or Parquet.")
        for signature, kind in _SIGNATURES.items():
            # The zero byte tells Parquet from a header such as PAR1,PAR2.
            if content.startswith(signature) and b"\0" in content[:4096]:
                return kind, content
        return "text", content

    def check_bytes(self, size: int) -> None:
        if size > MAX_BYTES:
            raise self._too_large(f"holds more than {MAX_BYTES / 2**30:g} GB")

    def check_shape(self, rows: int, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise self._too_large(f"has more than {MAX_COLUMNS:,} columns")
        if rows * columns > MAX_CELLS:
            raise self._too_large(f"has more than {MAX_CELLS:,} cells")

    @contextmanager
    def parsing(self, what: str) -> Iterator[None]:
        """Around a library's parser, which on a damaged file may raise nearly anything."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = str(error).partition("\n")[0][:120].rstrip(".") or type(error).__name__
            raise InputError(
                f"{self.name} cannot be read as {what} ({cause}). If it was cut off or damaged, "
                "save it again; otherwise save it as CSV."
            ) from error

    def _bytes(self) -> bytes:
        try:
            if str(self.path) == "-":
                return self._drain(sys.stdin.buffer)
            with open(self.path, "rb") as file:
                self.check_bytes(os.fstat(file.fileno()).st_size)
                return self._drain(file)
        except OSError as error:
            raise InputError(
                f"Cannot read {self.name}: {error.strerror}. Check the path."
            ) from None

    def _drain(self, stream: Any) -> bytes:
        content = io.BytesIO()
        while block := stream.read(2**22):
            content.write(block)
            self.check_bytes(content.tell())
        return content.getvalue()

    def _too_large(self, excess: str) -> InputError:
        return InputError(
            f"{self.name} {excess}, which is the limit. Save a part of it, or load it in Python "
            "and call the library."
        )
