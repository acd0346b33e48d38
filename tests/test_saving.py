import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import fitmodels as fm
from examples import MODELS, TABLE, VARIANTS, points, x, y

FIXTURES = Path(__file__).parent / "saved" / "version-1"


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_comes_back_whole(name, tmp_path):
    fit = MODELS[name]().solve()
    fit.save(tmp_path / "fit.json")
    loaded = fm.load(tmp_path / "fit.json")
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "fit.json").read_bytes() == (tmp_path / "again.json").read_bytes()
    for copy in (loaded, pickle.loads(pickle.dumps(fit))):
        assert type(copy) is type(fit)
        assert np.array_equal(copy.predict(points(fit)), fit.predict(points(fit)))
        assert (copy.to_dict(), copy.history, str(copy)) == (fit.to_dict(), fit.history, str(fit))
        assert copy.verify()
    assert pickle.loads(pickle.dumps(fit.model)).solve().objective == pytest.approx(fit.objective)
    if name == "constrained":
        with pytest.raises(fm.UnsupportedError, match="state the model again"):
            loaded.model.solve()
    else:
        assert loaded.model.solve().objective == pytest.approx(fit.objective)


@pytest.mark.parametrize("name", VARIANTS)
def test_version_1_still_opens(name):
    fit, fresh = fm.load(FIXTURES / f"{name}.json"), MODELS[name]().solve()
    assert fit.verify()
    assert fit.summary()
    expected = json.loads((FIXTURES / "predictions.json").read_text())[name]
    assert fit.predict(points(fresh)) == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("name", ["linear", "basis", "spline", "chosen", "hinge"])
def test_without_the_data(name, tmp_path):
    fit = MODELS[name]().solve()
    fit.save(tmp_path / "fit.json", data=False)
    fm.load(tmp_path / "fit.json").save(tmp_path / "fit.json")
    loaded = fm.load(tmp_path / "fit.json")
    assert np.array_equal(loaded.predict(points(fit)), fit.predict(points(fit)))
    assert loaded.summary() == fit.summary()
    for action in (loaded.verify, loaded.plot, loaded.bootstrap, loaded.model.solve):
        with pytest.raises(fm.UnsupportedError, match="without its data"):
            action()


def test_functions_that_cannot_be_stored_are_passed_again(tmp_path):
    basis = [special.erf, lambda x: 1]
    fit, path = fm.BasisFit(x, y, basis).solve(), tmp_path / "fit.json"
    with pytest.warns(fm.FitWarning, match="function 0"):
        fit.save(path)
    assert np.array_equal(fm.load(path).coef, fit.coef)
    with pytest.raises(fm.UnsupportedError, match="functions="):
        fm.load(path).predict(x)
    assert np.array_equal(fm.load(path, functions=basis).predict(x), fit.predict(x))
    with pytest.raises(fm.InputError, match="do not give"):
        fm.load(path, functions=basis[::-1])


def test_code_in_a_formula_is_not_saved(tmp_path):
    fit = fm.LinearFit.from_formula("y ~ I(a.clip(1, 2))", TABLE).solve()
    with pytest.warns(fm.FitWarning, match="holds code"):
        fit.save(tmp_path / "fit.json")
    assert np.array_equal(fm.load(tmp_path / "fit.json").predict(x.clip(1, 2)), fit.predict(TABLE))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-99], "damaged"),
        (lambda text: text.replace('"iterations": ', '"iterations": 1'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
        (lambda text: "[1]", "not a saved fit"),
    ],
)
def test_a_damaged_or_newer_file(damage, message, tmp_path):
    (tmp_path / "fit.json").write_text(damage((FIXTURES / "linear.json").read_text()))
    with pytest.raises(fm.InputError, match=message):
        fm.load(tmp_path / "fit.json")


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(fm.InputError, match="No space"):
        MODELS["linear"]().solve().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
