"""A formula with a large factor gives the dense design's columns, and never a dense copy."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import fitmodels as fm
from fitmodels.models.formula import terms


def panel(rows, levels):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=rows), rng.permutation(rows) % levels
    return pd.DataFrame(
        {
            "x": x,
            "g": g,
            "name": np.char.add("n", g.astype(str)),
            "h": rng.choice(list("uvw"), rows),
            "one": "same",
            "flag": x > 0.3,
            "count": pd.array(rng.integers(5, size=rows), "Int64"),
            "day": pd.date_range("2021-01-01", periods=rows, freq="h", tz="Europe/Paris"),
            "wait": pd.to_timedelta(rng.random(rows), "h"),
            "y": x + np.sin(g) + rng.standard_t(3, rows),
        }
    )


TABLE = panel(1200, 100)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + C(g)",
        "y ~ name - 1",
        "y ~ x * name",
        "y ~ h * C(g) + one",
        "y ~ h:name:x + flag + count",
        "y ~ 2.5:x + name",
        "y ~ bs(x, df=4):h + poly(x, 2) + center(count) + name",
        "y ~ C(g, contr.treatment(7)) + C(h, contr.sum)",
        "y ~ day + wait:h + C(day.dt.month) + name",
        "wait ~ np.exp(x) + name",
    ],
)
def test_the_columns_are_those_of_the_dense_design(formula, monkeypatch):
    model = fm.LinearFit.from_formula(formula, TABLE)
    monkeypatch.setattr(terms, "_MANY_COLUMNS", np.inf)
    dense = fm.LinearFit.from_formula(formula, TABLE)
    assert sparse.issparse(model.data.X)
    assert not sparse.issparse(dense.data.X)
    assert model.data.X.toarray() == pytest.approx(dense.data.X, rel=1e-14)
    assert np.array_equal(model.data.y, dense.data.y)
    assert vars(model.features) | {"formula": None} == vars(dense.features) | {"formula": None}
    for rows in (TABLE[:1], TABLE[::-2]):
        new = sparse.csr_array(model._read(rows)).toarray()
        assert new == pytest.approx(dense._read(rows), rel=1e-14)


@pytest.mark.parametrize("data", [True, False])
@pytest.mark.parametrize("quantiles", [(), ([0.3, 0.6],)])
def test_a_saved_fit_predicts_from_a_table(quantiles, data, tmp_path):
    kind = fm.MultiQuantileFit if quantiles else fm.LinearFit
    fit = kind.from_formula("y ~ x + name", TABLE, *quantiles, weights="count").solve()
    fit.save(tmp_path / "fit.json", data=data)
    loaded = fm.load(tmp_path / "fit.json")
    for copy in (loaded, pickle.loads(pickle.dumps(fit))):
        assert np.array_equal(copy.predict(TABLE), fit.predict(TABLE))
    assert not data or (loaded.verify() and sparse.issparse(loaded.model.data.X))


def test_bad_rows_are_named():
    fit = fm.LinearFit.from_formula("y ~ x + name", TABLE).solve()
    for bad, message in (
        (TABLE.assign(name="new"), "categories"),
        (TABLE.assign(x=TABLE.x.where(TABLE.index != 5)), "null.*row 5"),
        (TABLE.assign(x=np.inf), "infinity at row 0, column 'x'"),
        (TABLE.drop(columns="name"), "lacks the column 'name'"),
    ):
        with pytest.raises(fm.InputError, match=message):
            fit.predict(bad)
    with pytest.raises(fm.InputError, match="infinity at row 0, column 'x'"):
        fm.LinearFit.from_formula("y ~ x + name", TABLE.assign(x=np.inf))
    assert fit.predict(TABLE[:0]).shape == (0,)


def test_nothing_makes_a_large_design_dense(tmp_path):
    table = panel(50_000, 4000)  # 1.6 GB if dense

    def use(table):
        fit = fm.LinearFit.from_formula("y ~ x + C(g)", table).solve()
        fit.save(tmp_path / "fit.json")
        assert fm.load(tmp_path / "fit.json").verify()
        assert fit.predict(table) == pytest.approx(table.y - fit.residuals)
        fit.plot(Figure().add_subplot())
        fit.bootstrap(2).band(table)
        return fit

    use(TABLE)  # for the imports
    tracemalloc.start()
    try:
        fit = use(table)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert "... 3,951 more" in fit.summary()
    assert len(fit.to_dict()["coef"]) == 4000
    assert "dense copy" in fm.compare(fit.model, ["auto", "gradient"]).failures["gradient"]
