"""What the commands print. A string is always plain text, never markup."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from mio_sdr.errors import InputError
from mio_sdr.tables.output_files import printable, to_csv, to_json


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def show(*blocks: RenderableType | None) -> None:
    """Print the blocks on standard output, with a blank line between them."""
    screen = console()
    if not screen.is_terminal:
        # A file or a pipe has no right margin, and a wrapped name is hard to search for.
        screen.width = 10_000
    for position, block in enumerate(block for block in blocks if block is not None):
        with screen.capture() as captured:
            screen.print(plain(block) if isinstance(block, str) else block)
        lines = [""] * (position > 0) + captured.get().splitlines()
        _write("".join(f"{line.rstrip()}\n" for line in lines))


def note(text: str, label: str = "", style: str = "yellow") -> None:
    """Say something beside the answer, on standard error."""
    heading = Text(f"{label}: " if label else "", f"bold {style}")
    screen = console(stderr=True)
    screen.print(Text.assemble(heading, plain(text)), soft_wrap=not screen.is_terminal)


def print_json(data: Any) -> None:
    _write(to_json(data))


def print_csv(frame: Any) -> None:
    _write(to_csv(frame))


def table(
    columns: Sequence[str],
    rows: Iterable[Sequence[str | Text]],
    title: str | None = None,
    left: int | Sequence[int] = 1,
) -> RenderableType:
    """A table in the house style. ``left`` counts, or lists, the columns that hold words."""
    words = range(left) if isinstance(left, int) else left
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(columns):
        # Folding keeps every character on a narrow screen, where Rich would cut with an ellipsis.
        grid.add_column(
            plain(column), justify="left" if position in words else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(plain(cell) if isinstance(cell, str) else cell for cell in row))
    return Group(plain(title, "bold"), grid) if title else grid


def facts(pairs: Iterable[tuple[str | Text, str | Text]]) -> RenderableType:
    """Labelled lines, whose text wraps under itself."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in pairs:
        grid.add_row(label, plain(text) if isinstance(text, str) else text)
    return grid


def _write(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A reader such as `head` may leave early. The command still has files to save.
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot print the answer: {error.strerror}.") from None
