"""Replays a certificate with NumPy alone. It shares no arithmetic with the search.

The tree covers every support by construction: a branch splits a node into the supports with a
variable and those without it, and the proof must close every node that it opens.
"""

import os

import numpy as np

from mio_sdr.certificate import steps
from mio_sdr.certificate.algebra import Node, Pair
from mio_sdr.certificate.format import OPTIMAL_GAP, Certificate, require_certifiable
from mio_sdr.certificate.leaves import check_dominance, check_perspective, check_scan
from mio_sdr.certificate.precise import is_definite, require
from mio_sdr.core.fingerprint import fingerprint
from mio_sdr.core.storage import FilePath
from mio_sdr.errors import InputError
from mio_sdr.problem import SGEP, prepared


def verify(problem: SGEP, certificate: Certificate | FilePath) -> float:
    """Check a certificate, or the file that holds one, and return the bound that it proves.

    The support's value is checked too, and so is ``certificate.optimal`` if it is true. A run that
    was cut short claims only its gap, ``bound − certificate.objective``.

    Raises
    ------
    VerificationError
        If any step fails, or the certificate belongs to another problem.
    InputError
        If the file cannot be read.
    """
    if certificate is None:
        raise InputError("There is no certificate. Solve with certify=True to get one.")
    if not isinstance(problem, SGEP) or not isinstance(
        certificate, Certificate | str | os.PathLike
    ):
        raise InputError("verify takes an SGEP, and then a Certificate or the path of one.")
    if not isinstance(certificate, Certificate):
        certificate = Certificate.load(certificate)
    require_certifiable(prepared(problem))
    stated = certificate.fingerprint, certificate.k, certificate.include, certificate.exclude
    require(
        stated == (fingerprint(prepared(problem)), problem.k, problem.include, problem.exclude),
        "it belongs to another problem: A, B, k, include or exclude differs",
    )
    with np.errstate(all="ignore"):  # Every test is written so that a NaN fails it.
        pair = Pair(problem.A, problem.B, problem.k, problem.include, problem.exclude)
        try:
            _check_incumbent(pair, certificate)
            if certificate.bound != np.inf:
                _check_tree(pair, certificate)
        except np.linalg.LinAlgError:
            require(False, "its numbers are too large to compute with")
    return float(certificate.bound)


def _check_incumbent(pair: Pair, certificate: Certificate) -> None:
    support, claimed = list(certificate.support), certificate.objective
    require(claimed <= certificate.bound, "its objective is above its bound")
    require(
        not certificate.optimal
        or certificate.bound - claimed <= OPTIMAL_GAP * abs(claimed) < np.inf,
        "its support is not optimal by its own bound",
    )
    if not support:
        require(claimed == -np.inf, "it has an objective but no support")
        return
    require(
        len(set(support)) == len(support) <= pair.k
        and set(pair.include) <= set(support) <= {*pair.include, *pair.free},
        "its support breaks k, include or exclude",
    )
    require(pair.B.diagonal()[support].any(), "B vanishes on its support")
    require(
        pair.block(support).has_value(claimed),
        f"its support has value other than {claimed:.10g}",
    )


def _check_tree(pair: Pair, certificate: Certificate) -> None:
    if certificate.bound == -np.inf:
        require(
            not pair.B.diagonal()[[*pair.include, *pair.free]].any()
            or (len(pair.include) == pair.k and not pair.B.diagonal()[pair.include].any()),
            "it calls a feasible problem infeasible",
        )
        return
    numbers, weights = _Stream(certificate.numbers), _Stream(certificate.weights)
    diagonal, bound = np.zeros(len(pair.A)), certificate.bound
    waiting = [Node(pair.include, pair.free)]
    for step in certificate.steps.tolist():
        require(bool(waiting), "it goes on after its tree has ended")
        node = waiting.pop()
        if step >= 0:
            require(step in node.free and len(node.fixed) < pair.k, f"it cannot branch on {step}")
            waiting += [node.without(step), node.including(step)]
        elif step == steps.RESTART:
            threshold, diagonal[node.free] = numbers.take(1)[0], numbers.take(len(node.free))
            require(threshold <= bound, "part of its tree is proved above its bound")
            waiting.append(pair.restart(node, threshold))
        elif step == steps.SPAN:
            require(
                pair.block([*node.fixed, *node.free]).bounds_subsets(bound),
                "some of the variables that it bounds all at once may exceed its bound",
            )
        elif step == steps.DEPENDENT:
            dependent = pair.is_dependent(node.fixed, bound)
            require(dependent, f"variables {node.fixed} are not dependent")
        else:
            _check_leaf(pair, node, step, bound, diagonal, weights)
    require(not waiting, "its tree leaves some supports uncovered")
    require(numbers.is_spent and weights.is_spent, "it holds numbers that its tree does not use")


def _check_leaf(
    pair: Pair, node: Node, step: int, bound: float, diagonal: np.ndarray, weights: "_Stream"
) -> None:
    Q, slots = node.Q, pair.k - len(node.fixed)
    if step == steps.SCAN:
        require(min(slots, len(Q)) <= 3, "it scans a node with more than three slots")
        safe = check_scan(
            Q, slots, lambda rows: pair.is_dependent(node.fixed + rows, bound), node.free
        )
    elif step == steps.CHOLESKY:
        safe = is_definite(Q)
    elif step == steps.DOMINANCE:
        safe = check_dominance(Q, slots)
    else:
        require(step == steps.PERSPECTIVE, f"it has the unknown step {step}")
        safe = check_perspective(Q, slots, diagonal[node.free], weights.take(len(Q)))
    require(safe, f"the candidates of the node that includes {node.fixed} are not safe")


class _Stream:
    def __init__(self, values: np.ndarray) -> None:
        self._values, self._position = values, 0

    def take(self, count: int) -> np.ndarray:
        self._position += count
        require(self._position <= len(self._values), "it has too few numbers for its tree")
        return self._values[self._position - count : self._position].astype(np.float64)

    @property
    def is_spent(self) -> bool:
        return self._position == len(self._values)
