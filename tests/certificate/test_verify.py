import gzip
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import mio_sdr as ms
from mio_sdr.certificate import steps
from mio_sdr.problem import prepared
from tests import fuzz
from tests.families import random_problem, ranking
from tests.references import reference


@pytest.fixture(scope="module")
def proved():
    problem = reference((2, 150, 50), 10)
    return problem, ms.solve(problem, certify=True).certificate


def rejected(problem, certificate, why):
    with pytest.raises(ms.VerificationError, match=why):
        ms.verify(problem, certificate)
    return True


def test_a_saved_certificate_verifies_by_its_path(proved, tmp_path):
    problem, certificate = proved
    certificate.save(tmp_path / "proof")
    assert ms.verify(problem, tmp_path / "proof") == certificate.bound
    assert ms.verify(ms.SGEP(problem.A, problem.B, 10), str(tmp_path / "proof")) > 0.55152805842


def test_a_cut_off_tree_is_rejected(proved):
    problem, certificate = proved
    assert rejected(problem, replace(certificate, steps=certificate.steps[:-1]), "too few")


@pytest.mark.parametrize("leaf", ["CHOLESKY", "DOMINANCE", "SCAN", "DEPENDENT", "SPAN"])
def test_a_root_called_safe_is_rejected_in_version_1(proved, leaf):
    problem, certificate = proved
    forged = replace(
        certificate,
        version=1,
        steps=np.array([steps.RESTART, getattr(steps, leaf)]),
        numbers=np.r_[certificate.bound, np.zeros(50)],
        weights=certificate.weights[:0],
    )
    assert rejected(problem, forged, "not safe|three slots")


def test_a_lowered_threshold_is_rejected(proved):
    problem, certificate = proved
    assert rejected(problem, replace(certificate, bound=certificate.objective), "above its bound")
    low = 0.999 * certificate.objective
    numbers = np.where(certificate.numbers == certificate.bound, low, certificate.numbers)
    forged = replace(
        certificate, bound=low, numbers=numbers, support=(), objective=-np.inf, optimal=False
    )
    assert rejected(problem, forged, "not safe|exceed")


def test_a_changed_problem_is_rejected(proved):
    problem, certificate = proved
    A = problem.A.copy()
    A[7, 7] = np.nextafter(A[7, 7], 1)
    for change in {"A": A}, {"k": 9}, {"exclude": [30]}:
        assert rejected(problem.replace(**change), certificate, "another problem")


def test_a_suboptimal_support_is_rejected(proved):
    problem, certificate = proved
    worse = (*certificate.support[:-1], 49)
    assert rejected(problem, replace(certificate, support=worse), "has value")
    honest = replace(certificate, support=worse, objective=problem.value(worse))
    assert rejected(problem, honest, "not optimal")
    assert rejected(problem, replace(certificate, support=tuple(range(11))), "breaks k")


def mutated(certificate, rng, p, bound):
    numbers = np.minimum(certificate.numbers, np.inf)
    numbers[np.isclose(numbers, certificate.bound, rtol=0.3, atol=0)] = bound
    arrays = {"steps": certificate.steps, "numbers": numbers, "weights": certificate.weights}
    for _ in range(rng.integers(3)):
        name = rng.choice(list(arrays))
        array, at = arrays[name], rng.integers(len(arrays[name]) + 1)
        new = (
            rng.choice([0, -1, np.nan, np.inf, 1e300]) if name == "numbers" else rng.integers(-8, p)
        )
        arrays[name] = np.r_[array[:at], [new] * rng.integers(2), array[at + rng.integers(3) :]]
        arrays[name] = arrays[name].astype(array.dtype)
    return replace(certificate, bound=bound, support=(), objective=-np.inf, optimal=False, **arrays)


@pytest.mark.parametrize("first", [0, 40])
def test_no_mutation_proves_a_bound_below_the_optimum(first):
    accepted = 0
    for seed in range(first, first + 40):
        problem, rng = random_problem(seed), np.random.default_rng(seed)
        if not (truth := ranking(problem)):
            continue
        with fuzz.strained(most_candidates=100):
            certificate = ms.solve(problem, certify=True).certificate
        for _ in range(40):
            shift = rng.choice([-1e-1, -1e-3, -1e-6, 1e-3]) * prepared(problem).scale
            try:
                bound = ms.verify(
                    problem, mutated(certificate, rng, problem.p, truth[0][0] + shift)
                )
            except ms.VerificationError:
                continue
            accepted += 1
            assert bound >= truth[0][0]
    assert accepted > 20  # mutations that raise the bound show that the harness can pass


def damaged(content, rng):
    at = rng.integers(len(content) if rng.random() < 0.5 else min(len(content), 330))
    return content[:at] + rng.bytes(rng.integers(3)) + content[at + rng.choice([0, 1, 2, 10**6]) :]


def test_a_damaged_file_gives_a_clear_error_or_a_true_bound(tmp_path):
    problem, path, rng = reference("pitprops", 7), tmp_path / "proof", np.random.default_rng(0)
    ms.solve(problem, certify=True).certificate.save(path)
    packed, outcomes = path.read_bytes(), set()
    for trial in range(1500):
        inside = gzip.compress(damaged(gzip.decompress(packed), rng))
        path.write_bytes(inside if trial % 3 else damaged(packed, rng))
        try:
            assert ms.verify(problem, path) >= 3.9961896449
        except (ms.InputError, ms.VerificationError) as error:
            outcomes.add(type(error))
    assert outcomes == {ms.InputError, ms.VerificationError}


def test_a_file_past_the_size_limit_is_refused(proved, tmp_path, monkeypatch):
    from mio_sdr.certificate import format

    proved[1].save(tmp_path / "proof")
    monkeypatch.setattr(format, "_FILE", replace(format._FILE, most_bytes=100))
    with pytest.raises(ms.InputError, match="past the limit"):
        ms.Certificate.load(tmp_path / "proof")


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"groups": [[0, 1]]}, {}),
        ({"d": 2}, {}),
        ({"constraints": [ms.constraints.requires(0, 1)]}, {}),
        ({}, {"n_best": 2}),
    ],
)
def test_every_feature_is_certified(changes, options):
    problem = reference("wine", 3, **changes)
    result = ms.solve(problem, certify=True, **options)
    assert ms.verify(problem, result.certificate) == result.bound


def test_the_checker_loads_nothing_of_the_search():
    code = (
        "import sys, mio_sdr; mio_sdr.verify;"
        "print([m for m in sys.modules if m.startswith(('mio_sdr.backends', 'numba'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
