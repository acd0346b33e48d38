"""What holds of every model and solver: an optimal fit verifies, and limits are kept."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from benchmarks import hostile
from benchmarks.hostile.cases import FAMILIES
from examples import MODELS
from fitmodels.models import registry
from fitsolvers import budget

pytestmark = pytest.mark.filterwarnings("ignore::fitsolvers.errors.FitWarning")


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_a_slice_of_the_hostile_sweep(family):
    found = {seed: hostile.outcome(family, seed) for seed in range(20 + 4 * FAMILIES[family])}
    assert {seed: kind for seed, kind in found.items() if kind in hostile.FAULTS} == {}
    assert "optimal" in found.values()


@pytest.mark.parametrize("name", [name for name, e in registry.MODELS.items() if e.command])
@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 4]), st.sampled_from([1e-9, 1, 1e9]))
def test_an_optimal_fit_verifies(name, seed, skew, unit):
    rng = np.random.default_rng(seed)
    x = np.cumsum(np.exp(skew * rng.standard_normal(20)))
    x *= 3 / x[-1]
    y = np.round(rng.standard_normal(20), 1) * unit
    fit = registry.MODELS[name].example(x, y).solve(max_iter=2000)
    assert fit.lower_bound <= fit.objective
    assert fit.status != "optimal" or fit.verify()


@pytest.mark.parametrize("name", MODELS)
def test_our_solvers_keep_to_max_iter(name):
    model = MODELS[name]()
    for solver, most in itertools.product(model._own_solvers(), (1, 3)):
        assert model.solve(solver, max_iter=most).iterations <= most, solver


@pytest.mark.parametrize("name", MODELS)
def test_our_solvers_end_once_the_time_is_up(name, monkeypatch):
    """Each look at the clock takes a second. No step may follow the first look past the limit."""
    ticks, ask, stops = itertools.count(), budget.Budget.spent, []

    def spent(self):
        if ask(self) and self.time_limit == 5:
            stops.append(self.iterations)
        return bool(self.stopped_by)

    monkeypatch.setattr(budget, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(budget.Budget, "spent", spent)
    model = MODELS[name]()
    for solver in model._own_solvers():
        stops.clear()
        fit = model.solve(solver, time_limit=5)
        assert fit.iterations == stops[0] if stops else fit.status != "limit", solver


@pytest.mark.parametrize("name", registry.MODELS)
def test_a_backend_without_time_returns_a_fit_or_refuses_the_limit(name):
    model = MODELS[name]()
    for solver in model._backends():
        if solver == "scipy":
            with pytest.raises(fm.UnsupportedError, match="time_limit"):
                model.solve(solver, time_limit=0)
        else:
            assert model.solve(solver, time_limit=0).status in ("limit", "optimal"), solver


def test_a_large_factorisation_is_stopped_between_its_blocks(monkeypatch):
    from fitsolvers.linalg import cholesky

    monkeypatch.setattr(cholesky, "_WORK", 1)
    A = np.random.default_rng(0).standard_normal((300, 200))
    R = cholesky.cholesky(A.T @ A, bool)
    assert np.allclose(R.T @ R, A.T @ A)
    answers = iter([False, False, True])
    with pytest.raises(np.linalg.LinAlgError, match="stopped"):
        cholesky.cholesky(A.T @ A, lambda: next(answers))
