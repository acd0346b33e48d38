"""A program counts as infeasible or unbounded only with a proof that holds as it was stated."""

import highspy
import numpy as np
import pytest
from scipy import sparse

from fitsolvers.budget import Budget
from fitsolvers.mpec.problem import Mpec
from fitsolvers.mpec.relaxation import Outcome, Relaxation

INF = np.inf


def relaxed(cost, matrix, low, high, lower=0.0, upper=INF, curvature=0.0):
    size = len(cost)
    program = Mpec(
        hessian=sparse.csr_array(curvature * np.eye(size)),
        cost=np.array(cost, float),
        constant=0.0,
        matrix=sparse.csr_array(np.array(matrix, float)),
        row_lower=np.array(low, float),
        row_upper=np.array(high, float),
        lower=np.zeros(size) + lower,
        upper=np.zeros(size) + upper,
        pairs=np.empty((0, 2), np.int64),
    )
    return Relaxation(program, Budget(1e-6)).solve(np.zeros(size, bool))


@pytest.mark.parametrize("tiny", [1e-10, 1e-13, 1e-25])
def test_tiny_entries_count(tiny):
    found = relaxed([0, 1], [[1, tiny]], [1], [INF], upper=[0, INF])
    assert found.outcome is not Outcome.INFEASIBLE
    assert relaxed([0, -1], [[1, tiny]], [-INF], [1]).outcome is not Outcome.UNBOUNDED
    assert relaxed([-1], [[1]], [0], [INF], curvature=tiny).outcome is not Outcome.UNBOUNDED
    assert relaxed([1, 0], [[1, tiny]], [1], [INF]).bound <= 0


def test_huge_entries_count():
    found = relaxed([-1, -1], [[1e16, 1e16]], [-INF], [1e16])
    assert found.outcome in (Outcome.SOLVED, Outcome.FAILED)
    assert found.bound <= -1 + 1e-9


def test_nearly_parallel_rows_meet():
    found = relaxed([0, 0], [[1, -1], [1, -1 - 1e-12]], [1, -INF], [INF, 0])
    assert found.outcome is not Outcome.INFEASIBLE


@pytest.mark.parametrize("seed", range(20))
def test_true_claims_are_proved(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(60, 25))
    b = rng.normal(size=60)
    opposed = np.vstack([A, -rng.uniform(size=60) @ A])
    assert relaxed([0] * 25, opposed, [1] * 61, [INF] * 61, -INF).outcome is Outcome.INFEASIBLE
    assert relaxed([0] * 25, A, b, b, -INF).outcome is Outcome.INFEASIBLE
    assert relaxed(b, A.T, b[:25], b[:25], -INF).outcome is Outcome.UNBOUNDED


def test_an_empty_row_is_proved_infeasible():
    assert relaxed([1], [[0]], [1], [INF]).outcome is Outcome.INFEASIBLE


def test_a_false_claim_or_a_refusal_prunes_nothing(monkeypatch):
    with monkeypatch.context() as patch:
        infeasible = highspy.HighsModelStatus.kInfeasible
        patch.setattr(highspy.Highs, "getModelStatus", lambda _: infeasible)
        assert relaxed([1], [[1]], [1], [2]).outcome is Outcome.FAILED
    monkeypatch.setattr(highspy.Highs, "addRows", lambda *_: highspy.HighsStatus.kError)
    assert relaxed([-1], [[1]], [1], [2]).outcome is Outcome.FAILED
