"""What follows a solve works for sparse, penalised, bounded and Huber fits, and many quantiles."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import fitmodels as fm
from examples import LINEAR, MODELS, X, points, x, y
from fitmodels.models import registry
from penalised import random_problem
from test_limits import write
from test_plots import drawn

pytestmark = pytest.mark.filterwarnings("ignore::fitsolvers.errors.FitWarning")


@pytest.mark.parametrize("seed", range(40))
def test_any_combination_is_saved(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("fitmodels.designs._SMALL", 0)
    monkeypatch.setattr("fitmodels.designs._FULL", 1)
    problem, path = random_problem(seed), tmp_path / "fit.json"
    fit = problem.model().solve()
    fit.save(path)
    for copy in (fm.load(path), pickle.loads(pickle.dumps(fit))):
        assert sparse.issparse(copy.model.data.X) == problem.is_sparse
        assert copy.model.penalty == fit.model.penalty
        assert copy.verify().checks == fit.verify().checks
        assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(fit.to_dict())


@pytest.mark.parametrize("name", LINEAR)
def test_without_the_data(name, tmp_path):
    fit = MODELS[name]().solve()
    fit.save(tmp_path / "fit.json", data=False)
    loaded = fm.load(tmp_path / "fit.json")
    assert "$sparse" not in (tmp_path / "fit.json").read_text()
    assert (str(loaded), loaded.to_dict()) == (str(fit), fit.to_dict())
    for rows in (points(fit), fit.model.data.X):
        assert np.array_equal(loaded.predict(rows), fit.predict(rows))


def test_each_fit_of_a_path_keeps_its_penalty(tmp_path):
    for fit in fm.LinearFit(X, y, loss="l1").path([fm.Lasso(5), fm.Lasso(0.5), None]):
        fit.save(tmp_path / "fit.json")
        loaded = fm.load(tmp_path / "fit.json")
        assert loaded.verify()
        assert loaded.model.solve().objective == pytest.approx(fit.objective)


def test_to_dict_states_the_problem():
    stated = MODELS["penalised"]().solve().to_dict()
    assert (stated["loss"], stated["penalty"]) == ("Huber 0.3", "Lasso(0.5) + Ridge(2 weights)")
    assert stated["bounds"] == [[None, 0.05], [0.4, None]]


@pytest.mark.parametrize(
    ("part", "value"),
    [("columns", 10**6), ("columns", -1), ("starts", 10**9), ("starts", 0), ("entries", np.nan)],
)
def test_a_damaged_sparse_matrix(part, value, tmp_path):
    from fitmodels.saving.values import decode, encode

    MODELS["sparse"]().solve().save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    parts = document["content"]["fit"]["model"]["data"]["X"]["$sparse"]
    array = decode(parts[part])
    array[7] = value
    parts[part] = encode(array)
    with pytest.raises(fm.InputError, match=r"damaged|NaN"):
        fm.load(write(document, path))


@pytest.mark.parametrize("name", [name for name, e in registry.MODELS.items() if e.command])
def test_hubers_loss_is_solved_or_refused_by_name(name):
    example = MODELS[name]()
    if name in ("ConvexSpline", "MultiQuantileFit"):
        with pytest.raises(TypeError, match="loss"):
            type(example)(x, y, loss=fm.Huber(0.1), **example._options())
        return
    example.loss = fm.Huber(0.1)
    if name not in ("LinearFit", "PolynomialFit", "BasisFit"):
        with pytest.raises(fm.UnsupportedError, match=r"Huber 0\.1"):
            example._on(example.data)
        return
    fit, columns = example._on(example.data).solve(), example._columns()
    r = y - columns @ cp.Variable(columns.shape[1]) - example._has_intercept * cp.Variable()
    assert fit.objective == pytest.approx(cp.Problem(cp.Minimize(cp.sum(cp.huber(r, 0.1)))).solve())
    assert fit.verify()


@pytest.mark.parametrize("name", LINEAR)
def test_compare_and_solve_many(name):
    model = MODELS[name]()
    table = fm.compare(model, ["auto", "clarabel"])
    (fit,) = fm.solve_many([model], n_jobs=1)
    assert table["clarabel"].objective == pytest.approx(fit.objective, rel=1e-6)
    assert "failed" not in str(table)


@pytest.mark.parametrize("name", LINEAR)
def test_surrogates(name):
    fit = MODELS[name]().solve()
    at = points(fit)[:3]
    assert fit.as_cvxpy(cp.Constant(at)).value == pytest.approx(fit.predict(at))
    assert fit.as_cvxpy(cp.Constant(at[0].squeeze())).value == pytest.approx(fit.predict(at)[0])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(at.shape[1]), bounds=lambda _, j: (at[0, j], at[0, j]))
    m.fit, m.goal = fit.as_pyomo(m.x), pyo.Objective(expr=m.x[0])
    pyo.SolverFactory("highs").solve(m)
    assert [v.value for v in m.fit.y.values()] == pytest.approx(np.ravel(fit.predict(at)[0]))


def test_pictures_of_many_quantiles():
    fit = fm.MultiQuantileFit(x, y, [0.9, 0.1]).solve()
    ax = drawn(fit.plot)
    assert [line.get_label() for line in ax.lines] == ["quantile 0.1", "quantile 0.9"]
    assert ax.lines[0].get_ydata() == pytest.approx(fit.predict(ax.lines[0].get_xdata())[:, 1])
    dots = drawn(fit.plot, kind="residuals").collections[1].get_offsets()
    assert np.array_equal(dots[:, 1], fit.residuals[:, 0])
    many = drawn(fm.MultiQuantileFit(x, y, np.arange(1, 20) / 20).solve().plot)
    assert (len(many.lines), len(many.get_legend().texts)) == (19, 8)
    with pytest.raises(fm.InputError, match="one feature"):
        MODELS["quantiles"]().solve().plot(kind="fit")


@pytest.mark.parametrize("columns", [1, 2])
def test_a_picture_of_few_sparse_columns(columns):
    A = sparse.random_array((30_000, columns), density=0.01, random_state=0)
    fit = fm.LinearFit(A, A @ np.ones(columns)).solve()
    assert sparse.issparse(fit.model.data.X)
    assert drawn(fit.plot, kind="fit").get_xlabel() == "x0"


def rare_levels():
    """A rare reference level and another, a full column, and a copy of a dummy."""
    rng = np.random.default_rng(0)
    levels = np.r_[0, 1, rng.integers(2, 60, 598)]
    dummies = np.eye(60)[levels]
    A = np.c_[100 + rng.normal(size=600), dummies[:, 1:], dummies[:, 9]]
    return A, A[:, 0] + np.sin(levels) + rng.normal(size=600)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("penalty", [None, fm.Ridge(np.eye(61)[0]), fm.Ridge(np.eye(61)[1])])
def test_a_sparse_bootstrap_is_the_dense_one(penalty, intercept):
    A, b = rare_levels()
    dense, thin = (
        fm.LinearFit(given, b, intercept=intercept, penalty=penalty).solve().bootstrap(12)
        for given in (A, sparse.csr_array(A))
    )
    assert sparse.issparse(thin.fit.model.data.X)
    assert (dense.failures, thin.failures) == (0, 0)
    assert np.isnan(dense.samples["coef"][:, -1]).all()
    assert not np.isnan(dense.samples["coef"][:, 0]).any()
    for name, samples in dense.samples.items():
        assert thin.samples[name] == pytest.approx(samples, nan_ok=True, abs=1e-6)
    band = pytest.approx(np.array(dense.band(A)), nan_ok=True, abs=1e-6)
    assert np.array(thin.band(sparse.csr_array(A))) == band
    assert np.array(thin.band(A)) == band


def test_a_ridge_determines_every_coefficient():
    refits = fm.LinearFit(*rare_levels(), penalty=fm.Ridge(1)).solve().bootstrap(6)
    assert not np.isnan(refits.samples["coef"]).any()


def test_the_bootstrap_warns_of_a_lasso():
    with pytest.warns(fm.FitWarning, match="lasso or a bound"):
        MODELS["penalised"]().solve().bootstrap(3)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_bootstrap_of_many_quantiles_is_that_of_each(intercept):
    A = np.c_[X, np.arange(24) == 3]
    refits = fm.MultiQuantileFit(A, y, [0.71, 0.33], intercept=intercept).solve().bootstrap(9)
    one = fm.LinearFit(A, y, loss=fm.Quantile(0.33), intercept=intercept).solve().bootstrap(9)
    assert np.isnan(one.samples["coef"]).any()
    assert refits.samples["coef"][:, 1] == pytest.approx(one.samples["coef"], nan_ok=True)
    assert np.array(refits.band(A))[..., 1] == pytest.approx(np.array(one.band(A)))
    assert "x2 at 0.33" in refits.to_pandas().index
    with pytest.raises(fm.UnsupportedError, match="noise=True"):
        refits.band(A, noise=True)
