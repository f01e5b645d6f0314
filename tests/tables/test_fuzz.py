"""Damaged files give an answer or an InputError, and nothing else.

For a longer run: MIO_SDR_FUZZ=20000 pytest tests/tables/test_fuzz.py
"""

import contextlib
import io
import os
import random
import zipfile

import numpy as np
import pytest

from mio_sdr import InputError
from tests.tables.samples import matrix_in, save, table_in
from tests.tables.test_matrix_files import FORMS
from tests.tables.test_tables import SAME

CASES = int(os.environ.get("MIO_SDR_FUZZ", "300"))
PIECES = [
    *(letter.encode() for letter in "\n\r\t\0 ,;|\"'#.-+_()%e0９²é\ufeff\x1b"),
    *b"NA nan inf 1e999 1e308 1e-320 Total y true 31/02/2024 0001-01-01 1,234".split(),
    b"\xff",
    b"\xff\xfe",
    b"9" * 30,
]
HINTS = [{}] * 6 + [
    {"decimal": ","},
    {"delimiter": "space"},
    {"skip_rows": 1},
    {"encoding": "utf-7"},
    {"missing": ["1"]},
]


def damage(content, chance):
    if content.startswith(b"PK") and chance.random() < 0.8:
        return damage_member(content, chance)
    for _ in range(chance.choice([1, 1, 2, 3, 9])):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 0, 1, 1, 4, 40, len(content)])
        piece = chance.choice(
            [b"", chance.randbytes(1), content[:start], *chance.sample(PIECES, 6)]
        )
        content = content[:start] + piece + content[end:]
    return content


def damage_member(content, chance):
    """Inside an xlsx archive, where a checksum would otherwise catch it first."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        victim = chance.choice([name for name in old.namelist() if name.startswith("xl/work")])
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), chance) if name == victim else old.read(name))
    return result.getvalue()


def damaged_files(forms, folder):
    seeds = [save(folder, form, "seed.xlsx").read_bytes() for form in forms]
    for case in range(CASES):
        chance = random.Random(case)
        yield damage(chance.choice(seeds), chance), chance.choice(HINTS)


@pytest.mark.filterwarnings("error")
def test_tables(tmp_path):
    read = 0
    for content, hints in damaged_files(SAME.values(), tmp_path):
        with contextlib.suppress(InputError):
            data, _ = table_in(
                tmp_path, content, hints=hints, dates=[None, "dmy"][len(content) % 2]
            )
            assert np.isfinite(data.X.to_numpy()).all()
            assert data.X.columns.is_unique
            assert data.y.notna().all()
            read += 1
    assert CASES / 10 < read < CASES


@pytest.mark.filterwarnings("error")
def test_matrices(tmp_path):
    read = 0
    for content, hints in damaged_files((form for form, _ in FORMS.values()), tmp_path):
        with contextlib.suppress(InputError):
            matrix, _ = matrix_in(tmp_path, content, **hints)
            assert np.isfinite(matrix.values).all()
            np.testing.assert_array_equal(matrix.values, matrix.values.T)
            assert matrix.names is None or len(set(matrix.names)) == len(matrix.values)
            read += 1
    assert CASES / 50 < read < CASES
