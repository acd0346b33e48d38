"""Ctrl-C stops a backend like a limit. Each signal is raised at a stated step, never by a clock."""

import io
import itertools
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

import cvxpy as cp
import highspy
import numpy as np
import pyscipopt
import pytest

import fitmodels as fm
from fitsolvers.budget import Budget
from fitsolvers.plugins.interrupts import interruptible

rng = np.random.default_rng(0)
x, X = np.linspace(0, 1, 12), rng.normal(size=(40, 3))
y = np.abs(X).sum(axis=1) + rng.normal(size=40)
LINEAR = fm.LinearFit(X, y, loss="l1")
MODELS = {
    "linear": LINEAR,
    "constrained": LINEAR.subject_to(LINEAR.coef >= 1, cp.norm1(LINEAR.coef) <= 4),
    "regression": fm.ConvexRegression(X[:20, :2], y[:20]),
    "chain": fm.ConvexRegression(X[:, 0], y, loss="l1"),
    "spline": fm.ConvexSpline(x, np.exp(3 * x)),
    "smoothing": fm.ConvexSpline(x, y[:12], smoothing=0.01),
    "moments": fm.BestApproximation([np.cos, np.sin], [1, -0.2], (0, 4), target=0.1),
}
SEARCHES = {
    "hinge": fm.HingeFit(X, y, loss="l1"),
    "segmented": fm.SegmentedFit(X[:, 0], y, 3, loss="l1"),
}


def runs(*names):
    pairs = [(m, name) for m in MODELS for name in names if name in MODELS[m].solvers()]
    return pytest.mark.parametrize(("model", "name"), pairs)


@pytest.fixture(autouse=True)
def _default_handler():
    """A process started in the background ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pressing_at(call, function=lambda *_: None):
    """The function, with Ctrl-C pressed before that call of it."""
    calls = itertools.count(1)

    def pressing(*arguments, **settings):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return function(*arguments, **settings)

    return pressing


def stopped(model, name, **options):
    try:
        with pytest.warns(fm.NotProvedWarning, match="Ctrl-C"):
            fit = model.solve(name, **options)
    except KeyboardInterrupt:
        pytest.fail("Ctrl-C was raised")
    assert fit.status == "limit"
    assert np.isfinite(fit.objective)
    if model in MODELS.values():
        assert fit.lower_bound <= model.solve().objective * (1 + 1e-9)
    return fit


@runs("highs", "clarabel", "osqp", "scs", "scip", "scipy")
def test_before_the_backend_starts(model, name, monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", pressing_at(1, cp.Problem.solve))
    stopped(MODELS[model], name)


@runs("highs", "clarabel", "scipy")
def test_while_a_backend_polls(model, name, monkeypatch):
    poll = pressing_at(3 if name == "clarabel" else 1, Budget.interrupted.fget)
    monkeypatch.setattr(Budget, "interrupted", property(poll))
    stopped(MODELS[model], name)


@runs("osqp", "scs")
def test_while_a_backend_catches_the_signal(model, name):
    press = pressing_at(1)

    class Log(io.StringIO):
        def write(self, text):
            if re.match(r"\s*(0\||1\b)", text):  # the first iteration's line
                press()
            return super().write(text)

    with redirect_stdout(Log()):
        fit = stopped(MODELS[model], name, verbose=True)
    assert name == "scs" or fit.iterations > 0


def test_the_default_solver_under_a_cone(monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", pressing_at(1, cp.Problem.solve))
    stopped(LINEAR.subject_to(cp.norm2(LINEAR.coef) <= 1), "auto")


def test_a_hinge_on_highs(monkeypatch):
    monkeypatch.setattr(Budget, "interrupted", property(pressing_at(5, Budget.interrupted.fget)))
    assert stopped(SEARCHES["hinge"], "highs").iterations <= 5


@pytest.mark.parametrize("model", [*SEARCHES, "linear"])
def test_while_scip_catches_the_signal(model, monkeypatch):
    press = pressing_at(1)

    class Pressing(pyscipopt.Model):
        def optimize(self):
            self.attachEventHandlerCallback(press, [pyscipopt.SCIP_EVENTTYPE.NODEFOCUSED])
            super().optimize()

    monkeypatch.setattr(pyscipopt, "Model", Pressing)
    monkeypatch.setattr(pyscipopt.scip, "Model", Pressing)
    stopped((MODELS | SEARCHES)[model], "scip")


def test_other_threads_and_later_calls_get_the_library_s_own_solver():
    original = highspy.Highs
    with interruptible("highs", Budget(0.0)), ThreadPoolExecutor(1) as pool:
        assert type(pool.submit(highspy.Highs).result()) is original
    assert highspy.Highs is original


@pytest.mark.filterwarnings("ignore::fitsolvers.errors.NotProvedWarning")
@pytest.mark.parametrize("verbose", [False, True])
def test_scs_prints_only_if_verbose(verbose, capfd):
    for model, count in itertools.product(MODELS.values(), (1, 2, 3)):
        model.solve("scs", max_iter=count, verbose=verbose)
    assert bool(capfd.readouterr().out) == verbose
