"""The connection behind ``--scheduler``."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mio_sdr.errors import InputError


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at this address, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the project\'s folder, run: pip install ".[cluster]"'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client
