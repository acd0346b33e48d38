"""Other libraries' solvers: their claims, their limits and their options."""

import errno

import cvxpy as cp
import numpy as np
import pyscipopt
import pytest
from numba.core import caching

import fitmodels as fm
from fitmodels.formulations import scip
from fitsolvers import budget, jit
from fitsolvers.plugins.cvxpy import backends

unproved = pytest.mark.filterwarnings("ignore::fitsolvers.errors.NotProvedWarning")
x = np.arange(8.0)
y = np.array([3, 1, 0, 1, 2.5, 4, 4.2, 7])
SEARCHES = [fm.HingeFit(x, y, loss="l1"), fm.SegmentedFit(x, y, 2, loss="l1")]
every_search = pytest.mark.parametrize("model", SEARCHES, ids=["hinge", "segmented"])
LINEAR = fm.LinearFit(x, y, loss="l1")
RUNS = [(LINEAR, name) for name in LINEAR._backends()]
RUNS += [(model, name) for model in SEARCHES for name in model._backends()]
every_run = pytest.mark.parametrize(("model", "name"), RUNS)


@every_run
def test_an_unknown_option_is_refused(model, name):
    with pytest.raises(fm.InputError, match="bogus"):
        model.solve(name, backend_options={"bogus": 1})


def test_scipy_s_nested_options_are_checked():
    for options in ({"scipy_options": {"bogus": 1}}, {"scipy_options": {}, "bogus": 1}):
        with pytest.raises(fm.InputError, match="bogus"):
            LINEAR.solve("scipy", backend_options=options)


@every_run
@pytest.mark.parametrize(("count", "seconds"), [(10**10, 1e30), (10**30, 10**400)], ids=["a", "b"])
def test_a_huge_limit_means_none(model, name, count, seconds):
    fit = model.solve(name, max_iter=count, time_limit=seconds)
    assert fit.objective == pytest.approx(model.solve().objective)


@unproved
@every_search
@pytest.mark.parametrize("limit", ["limits/solutions", "limits/bestsol", "limits/totalnodes"])
def test_scip_s_own_limit_returns_a_fit(model, limit):
    fit = model.solve("scip", backend_options={limit: 1})
    assert fit.status in ("limit", "optimal")
    assert fit.lower_bound <= model.solve().objective * (1 + 1e-9)


@every_search
def test_the_result_names_the_source_of_its_bound(model):
    fit = model.solve("scip")
    assert fit.status == "optimal"
    assert fit.statistics["bound_claimed_by"] == "scip"
    assert "bound claimed by" in fit.summary()
    assert "scip alone" in fit.verify().notes[-1]


@every_search
def test_a_bound_that_a_known_fit_contradicts_is_dropped(model, monkeypatch):
    monkeypatch.setattr(scip, "solve", lambda *_: (False, 1e6, ""))
    with pytest.warns(fm.NotProvedWarning, match="smaller loss"):
        assert model.solve("scip").lower_bound == 0


@every_search
def test_an_error_of_scip_leaves_a_fit(model, monkeypatch):
    class Failing(pyscipopt.Model):
        def optimize(self):
            super().optimize()
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    with pytest.warns(fm.NotProvedWarning, match="error in LP solver"):
        fit = model.solve("scip")
    assert (fit.lower_bound, fit.objective) == (0, pytest.approx(model.solve().objective))


@pytest.mark.parametrize("state", [fm.HingeFit, lambda *a, **k: fm.SegmentedFit(*a, 2, **k)])
@pytest.mark.parametrize(
    ("x", "y", "weights", "reason"),
    [
        (np.r_[1 - 1e-9, x[1:]], y, None, "coincide"),
        (x, np.r_[1e9, y[1:]], None, "too large"),
        (x, y, np.r_[1e9, np.ones(7)], "uneven"),
    ],
)
def test_no_bound_beyond_scip_s_tolerances(state, x, y, weights, reason):
    with pytest.warns(fm.NotProvedWarning):
        fit = state(x, y, loss="l1", weights=weights).solve("scip", max_iter=200)
    assert fit.lower_bound == 0
    assert reason in fit.statistics["bound_dropped"] or "failed" in fit.statistics["bound_dropped"]


@unproved
@every_search
def test_scip_does_not_start_once_the_time_is_up(model, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(budget, "perf_counter", lambda: next(ticks))
    fit = model.solve("scip", time_limit=15)
    assert (fit.status, fit.iterations) == ("limit", 0)


@pytest.mark.parametrize("name", ["auto", "highs", "clarabel", "osqp", "scs"])
def test_infeasible_constraints_are_proved(name):
    model = fm.LinearFit(*fm.datasets.stackloss())
    with pytest.raises(fm.InfeasibleError, match="Farkas"):
        model.subject_to(model.coef >= 1, cp.sum(model.coef) <= 2).solve(name)


def test_infeasible_cones_are_proved():
    model = fm.LinearFit(*fm.datasets.stackloss())
    with pytest.raises(fm.InfeasibleError, match="Farkas"):
        model.subject_to(model.coef >= 1, cp.norm(model.coef) <= 1).solve()


def test_a_false_claim_of_infeasibility_is_a_failure(monkeypatch):
    def claim(*_):
        raise fm.InfeasibleError

    monkeypatch.setattr(backends, "run", claim)
    with pytest.raises(fm.SolverError, match="no proof"):
        LINEAR.subject_to(LINEAR.coef >= 5).solve("highs")


@unproved
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("scip", {"limits/nodes": 0}),
        ("scip", {"limits/time": 0}),
        ("highs", {"simplex_iteration_limit": 1}),
        ("scs", {"max_iters": 1}),
        ("scipy", {"scipy_options": {"maxiter": 1}}),
    ],
)
def test_a_convex_backend_s_own_limit_returns_a_fit(name, options):
    model = fm.LinearFit(*fm.datasets.stackloss(), loss="l1")
    assert model.solve(name, backend_options=options).status == "limit"


def test_a_full_disk_stops_nothing(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    monkeypatch.setattr(caching.IndexDataCacheFile, "load", full)
    assert jit.kernel(lambda a: a + 1)(1) == 2
