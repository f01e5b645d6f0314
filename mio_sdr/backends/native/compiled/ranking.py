"""The largest few of many numbers."""

from mio_sdr.core.jit import kernel
from mio_sdr.core.matrices import Floats


@kernel
def rank(values: Floats, m: int, rising: Floats, n: int) -> float:
    """Write the n largest of values[:m] and any number of zeros. Return their sum."""
    for i in range(n):
        rising[i] = 0.0
    for i in range(m):
        if not values[i] <= rising[0]:  # A NaN must spoil the sum.
            keep_largest(rising, n, values[i])
            if not values[i] > 0:
                return values[i]
    total = 0.0
    for i in range(n):
        total += rising[i]
    return total


@kernel
def keep_largest(rising: Floats, n: int, value: float) -> float:
    """Keep the n largest values seen, in rising order. Return how much their sum grew."""
    growth = value - rising[0]
    if growth <= 0:
        return 0.0
    i = 0
    while i + 1 < n and rising[i + 1] < value:
        rising[i] = rising[i + 1]
        i += 1
    rising[i] = value
    return growth


@kernel
def largest(values: Floats, m: int) -> int:
    best, top = 0, values[0]
    for i in range(1, m):
        if values[i] > top:
            best, top = i, values[i]
    return best
