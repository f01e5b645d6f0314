"""Comparing what is computed today with what a release stored."""

from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"


def assert_holds(actual, stored, varying=(), where="the record"):
    """``actual`` has every field of ``stored``, and its value unless the field is ``varying``."""
    if isinstance(stored, dict):
        assert stored.keys() <= actual.keys(), where
        for key in stored.keys() - set(varying):
            assert_holds(actual[key], stored[key], varying, f"{where}, {key}")
    elif isinstance(stored, list):
        assert len(actual) == len(stored), where
        for position, pair in enumerate(zip(actual, stored, strict=True)):
            assert_holds(*pair, varying, f"{where}, {position}")
    elif isinstance(stored, float):
        assert actual == pytest.approx(stored, rel=1e-9, abs=1e-12, nan_ok=True), where
    else:
        assert actual == stored, where
