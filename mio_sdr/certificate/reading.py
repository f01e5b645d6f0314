"""Reading a proof warily: nothing in it is taken on trust, not even its lengths."""

import numpy as np

from mio_sdr.errors import VerificationError


def invalid(why: str) -> VerificationError:
    return VerificationError(f"The certificate is not valid: {why}.")


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise invalid(otherwise)


class Stream:
    def __init__(self, values: np.ndarray, kind: type) -> None:
        self._values, self._kind, self.position = values, kind, 0

    def take(self, count: int) -> np.ndarray:
        start, self.position = self.position, self.position + int(count)
        require(start <= self.position <= len(self._values), "it has too few numbers for its tree")
        return self._values[start : self.position].astype(self._kind)

    def next(self) -> int:
        return int(self.take(1)[0])

    @property
    def is_spent(self) -> bool:
        return self.position == len(self._values)
