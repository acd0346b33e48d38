"""How the search for the fewest segments spends its time, and what it returns without success."""

from itertools import count

import numpy as np
import pytest

import fitmodels as fm
from fitsolvers.budget import Budget
from fitsolvers.segmented.fewest import fewest_within

x = np.arange(21.0)
y = np.abs(x - 10)


def test_the_proof_of_the_size_that_is_found_gets_all_the_time(monkeypatch):
    clock = count()
    monkeypatch.setattr(Budget, "elapsed", 0.0)

    def slow(best):
        while (now := next(clock)) < 80:
            best.budget.elapsed = now
            yield 0.0
        yield best.objective

    noisy = fm.SegmentedFit(x, y + 0.1 * (x % 2), max_error=0.5, min_points=2)
    budget = Budget(1e-6, time_limit=100)
    outcome, _ = fewest_within(slow, noisy._prepare(), budget)
    assert outcome.best.segments == 2
    assert outcome.bound == pytest.approx(outcome.best.objective)
    assert not budget.cut_short


def test_without_success_the_nearest_line_is_returned():
    """The even breakpoints that each size starts from suit two segments, and not three."""
    X = np.column_stack([x, x % 3])
    problem = fm.SegmentedFit(X, y + x % 2, along=0, max_error=0.1, max_segments=3)._prepare()
    outcome, table = fewest_within(lambda _: iter([0.0]), problem, Budget(1e-6))
    assert [row["segments"] for row in table] == [1, 2, 3]
    assert outcome.best.segments == 2
