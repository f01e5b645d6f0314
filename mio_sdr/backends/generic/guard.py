"""Exceptions raised inside a solver's callbacks, carried out past its C code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Guard:
    """Holds the first exception of a callback, stops the solver, and raises it after the solve."""

    def __init__(self, interrupt: Callable[[], object]) -> None:
        self._interrupt = interrupt
        self._caught: BaseException | None = None

    @property
    def tripped(self) -> bool:
        return self._caught is not None

    @contextmanager
    def catching(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._caught = self._caught or error
            self._interrupt()

    def release(self) -> None:
        if self._caught is not None:
            raise self._caught
