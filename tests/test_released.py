"""What release 0.1.0 pickled still loads, and works. The fixtures are never rewritten."""

import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fitmodels as fm
from examples import MODELS, X, points, x, y
from fitmodels.moved import MOVED

SAVED = Path(__file__).parent / "saved"
PREDICTIONS = json.loads((SAVED / "version-1" / "predictions.json").read_text())

HOLDS = {"formula": ("pandas", "3.0"), "dask": ("dask", "2026.1")}
"""These fixtures hold another library's objects, in a form that its older versions cannot read."""


def unpickled(name):
    if name in HOLDS:
        pytest.importorskip(*HOLDS[name])
    return pickle.loads((SAVED / "pickles-0.1.0" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("origin", ["solved", "loaded"])
@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_pickled_fit(name, origin, tmp_path):
    fit, fresh = unpickled(name)[origin], MODELS[name]().solve()
    fit.save(tmp_path / "fit.json")
    for copy in (fit, pickle.loads(pickle.dumps(fit)), fm.load(tmp_path / "fit.json")):
        assert type(copy) is type(fresh)
        assert copy.predict(points(fresh)) == pytest.approx(PREDICTIONS[name], rel=1e-9, abs=1e-9)
        assert copy.verify()
        assert copy.summary().startswith(repr(fresh.model))
    if (name, origin) != ("constrained", "loaded"):
        assert fit.model.solve().objective == pytest.approx(fresh.objective)


@pytest.mark.parametrize("name", ["on a backend", "constrained shape", "dask", "grid"])
def test_a_pickled_model_solves_again(name):
    fit = unpickled(name)
    assert fit.verify()
    assert fit.model.solve(fit.solver).objective == pytest.approx(fit.objective, abs=1e-7)


def test_other_pickled_results():
    fit = fm.LinearFit(X, y, loss="l1").solve()
    assert np.allclose(unpickled("bootstrap").band(X), fit.bootstrap(5).band(X))
    assert np.allclose(unpickled("without data").predict(X), fit.predict(X))
    assert unpickled("report").checks[0] == fit.verify().checks[0]
    assert unpickled("comparison")["gradient"].coef == pytest.approx(
        fm.LinearFit(X, y).solve().coef, abs=1e-4
    )
    assert "Table 5.1" in repr(unpickled("reproduction"))


def test_pickled_lazy_residuals():
    assert unpickled("dask").residuals.compute() == pytest.approx(y - unpickled("dask").predict(x))


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_moved_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)
