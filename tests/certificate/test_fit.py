import gzip
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes, load_wine

import mio_sdr as ms
from mio_sdr.certificate.steps import FOLDED, FRAME
from tests.certificate.fuzz import check_fit
from tests.certificate.test_verify import damaged
from tests.truth import brute_force

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)


@pytest.fixture(scope="module")
def claim():
    return ms.SparseSDR(certify=True).fit(X, y).certificate_


def with_direction(claim, **changes):
    return replace(claim, directions=(replace(claim.directions[0], **changes),))


def rejected(claim, why, *data):
    with pytest.raises(ms.VerificationError, match=why):
        ms.verify_fit(claim, *data or (X, y))
    return True


@pytest.mark.parametrize("first", [0, 20])
def test_fits_of_every_kind_verify_on_shuffled_tables(first):
    assert [check_fit(seed) for seed in range(first, first + 20)].count("complete") > 15


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_the_k_that_is_proved_wins_by_brute_force(rule):
    optima, k = (
        np.array([brute_force(ms.SGEP.from_data(X, y, k))[0] for k in range(1, 11)]),
        np.arange(1, 11),
    )
    scores = {
        "aic": optima - 2 * k / 442,
        "bic": optima - np.log(442) * k / 442,
        "ebic": -442 * np.log(1 - optima) - np.log(442 * 10) * k,
    }
    verdict = ms.verify_fit(ms.SparseSDR(k=rule, certify=True).fit(X, y).certificate_, X, y)
    (found,) = verdict.directions
    assert (found["k"], found["k_proved_up_to"]) == (scores[rule].argmax() + 1, 10)
    assert f"No other k up to 10 has a better {rule.upper()}." in verdict.proved


def test_one_search_over_all_sizes_is_a_proof_too():
    X, y, _ = ms.datasets.simulate(2, 200, 40)
    claim = ms.SparseSDR(k="aic", certify=True).fit(X, y).certificate_
    (priced,) = (proof for proof in claim.directions[0].proofs if proof.price)
    assert FOLDED in priced.steps[1:][priced.steps[:-1] == FRAME]
    assert ms.verify_fit(claim, X[::-1], y[::-1]).complete
    dearer = [replace(one, price=one.price / 2) for one in claim.directions[0].proofs]
    assert rejected(with_direction(claim, proofs=tuple(dearer)), "not valid", X, y)


def test_a_better_column_in_the_table_belies_the_claim(claim):
    assert "age" not in ms.verify_fit(claim, X, y).directions[0]["selected"]
    assert rejected(claim, "not safe|exceed", X.assign(age=y + X.age), y)


def test_other_data_fail(claim):
    changed = X.copy()
    changed.loc[0, "bmi"] += 0.1
    assert rejected(claim, "on this table its loadings", changed, y)
    assert rejected(claim, "on this table its loadings", X, y[::-1].to_numpy())
    assert rejected(claim, "442 rows, not 441", X[1:], y[1:])
    assert rejected(claim, "442 rows, not 884", X, y, 2)
    with pytest.raises(ms.InputError, match="bmi"):
        ms.verify_fit(claim, X.drop(columns="bmi"), y)


def test_a_k_that_loses_cannot_be_passed_off_as_the_winner(claim):
    """Every proof here is true. Only what they are said to add up to is not."""
    smaller = ms.SparseSDR(k=2, certify=True).fit(X, y).certificate_.directions[0]
    proofs = smaller.proofs + claim.directions[0].proofs
    forged = replace(claim, directions=(replace(smaller, proofs=proofs, proved_up_to=10),))
    assert rejected(forged, "another k may score higher")
    assert rejected(replace(claim, criterion="aic"), "another k may score higher")
    modest = ms.verify_fit(with_direction(forged, proved_up_to=2), X, y)
    assert (modest.complete, modest.not_proved[0]) == (
        False,
        "That no k from 3 to 10 has a better BIC.",
    )


def test_every_proof_is_needed_and_checked(claim):
    proofs = claim.directions[0].proofs
    for j, proof in enumerate(proofs):
        others = proofs[:j] + proofs[j + 1 :]
        assert rejected(with_direction(claim, proofs=others), "by its own bound")
        lowered = replace(proof, bound=proof.bound / 2)
        assert rejected(with_direction(claim, proofs=(lowered, *others)), "bound")


def test_a_false_answer_is_rejected(claim):
    direction = claim.directions[0]
    assert rejected(with_direction(claim, objective=direction.objective * (1 + 1e-6)), "reach")
    assert rejected(with_direction(claim, loadings=((1.0, 0.0, 0.0),)), "unit variance")
    assert rejected(with_direction(claim, k=2), "breaks k")
    assert rejected(replace(claim, kernel=replace(claim.kernel, method="save")), "reach")
    assert rejected(replace(claim, kernel=replace(claim.kernel, ridge=-0.1)), "negative")


def test_what_a_claim_leaves_out_is_said():
    rules = {"exclude": ["bmi"], "constraints": [ms.constraints.requires("s5", "age")]}
    sdr = ms.SparseSDR(k="cv", max_k=4, shrinkage="auto", certify=True, **rules)
    text = str(ms.verify_fit(sdr.fit(X.drop(columns="s6"), y).certificate_, X, y))
    for words in "Excluded: bmi", "s5 − age ≤ 0", "choice of k and the shrinkage", "about s6":
        assert words in text


def test_a_level_that_the_fit_never_saw_is_rejected():
    table = X.assign(sex=np.where(X.sex == 1, "f", "m"))
    claim = ms.SparseSDR(k=2, certify=True).fit(table, y).certificate_
    table.loc[0, "sex"] = "x"
    assert rejected(claim, "every level of sex", table, y)


def test_a_fit_that_is_cut_short_claims_only_its_gap():
    X, y, _ = ms.datasets.simulate(2, 300, 80)
    with pytest.warns(ms.NotProvedWarning):
        sdr = ms.SparseSDR(k=15, certify=True, solver_options={"node_limit": 50}).fit(X, y)
    verdict = ms.verify_fit(sdr.certificate_, X, y)
    assert (verdict.complete, verdict.directions[0]["bound"]) == (False, sdr.results_[0].bound)
    assert "a gap remains" in verdict.not_proved[0]
    assert rejected(with_direction(sdr.certificate_, optimal=True), "not optimal", X, y)


def test_a_tuned_fit_certifies_its_support_and_not_its_tuning():
    X, y = load_wine(return_X_y=True, as_frame=True)
    model = pickle.loads(pickle.dumps(ms.SparseSDRClassifier(certify=True).fit(X, y)))
    verdict = ms.verify_fit(model.certificate_, X, y)
    assert verdict.directions[0]["selected"] == list(X.columns[model.get_support()])
    assert verdict.not_proved[0].startswith("The choice of k, the ridge")
    assert "2 joint directions" in verdict.premises["Method"]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (ms.SparseSDR("pfc", basis=np.sqrt), "basis of your own"),
        (ms.SparseSDR(backend="callbacks"), "cannot honour certify"),
        (ms.SparseSDRRegressor(backend="highs"), "cannot honour certify"),
        (ms.SparseSDRRegressor(constraints=[ms.constraints.zero_sum(["s1", "s2"])]), "on v"),
    ],
)
def test_what_cannot_be_certified_is_refused_before_any_search(model, cause):
    with pytest.raises(ms.InputError, match=cause):
        model.set_params(certify=True, progress=lambda _: pytest.fail("it searched")).fit(X, y)


def test_wrong_arguments_are_named(claim):
    with pytest.raises(ms.InputError, match="certify=True"):
        ms.verify_fit(ms.SparseSDR(k=1).fit(X, y).certificate_, X, y)
    with pytest.raises(ms.InputError, match="verify_fit"):
        ms.verify(ms.SGEP.from_data(X, y, 3), claim)
    with pytest.raises(ms.InputError, match="rows and columns"):
        ms.verify_fit(claim, y)
    assert rejected(claim, "1 response", X, pd.concat([y, X.age], axis=1))


def test_a_damaged_file_gives_a_clear_error_or_the_same_answer(claim, tmp_path):
    claim.save(path := tmp_path / "proof")
    content, rng, outcomes = gzip.decompress(path.read_bytes()), np.random.default_rng(0), set()
    for trial in range(300):
        at = rng.integers(content.index(b"\n"))
        retyped = content[:at] + rng.choice(list("0189-e")).encode() + content[at + 1 :]
        path.write_bytes(gzip.compress(retyped if trial % 3 else damaged(content, rng)))
        try:
            assert ms.verify_fit(path, X, y).directions[0]["selected"] == ["bmi", "bp", "s5"]
        except (ms.InputError, ms.VerificationError) as error:
            outcomes.add(type(error))
    assert outcomes == {ms.InputError, ms.VerificationError}


def test_nested_factors_leave_no_size_unproved():
    rng = np.random.default_rng(0)
    street, table = rng.integers(60, size=900), pd.DataFrame({"area": rng.standard_normal(900)})
    table["street"], table["town"] = [f"s{i}" for i in street], [f"t{i % 20}" for i in street]
    price = table.area + np.sin(street) + rng.standard_normal(900)
    claim = ms.SparseSDR(certify=True).fit(table, price).certificate_
    assert ms.verify_fit(claim, table[::-1], price[::-1]).complete
