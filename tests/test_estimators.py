import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import fitmodels as fm
from examples import SPARSE, TABLE, X, x, y
from fitmodels import estimators

WITH_OPTIONS = [
    estimators.LinearRegressor(loss=fm.Huber(1.0), penalty=fm.Lasso(0.01) + fm.Ridge(0.01)),
    estimators.LinearRegressor(penalty=fm.Ridge(0.01), bounds=(-100, None)),
]


@parametrize_with_checks(
    [getattr(estimators, name)() for name in estimators.__all__] + WITH_OPTIONS
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_pipelines_and_searches():
    pipeline = make_pipeline(StandardScaler(), estimators.SegmentedRegressor(min_points=4))
    search = GridSearchCV(pipeline, {"segmentedregressor__segments": [1, 2]}, cv=3).fit(X[["a"]], y)
    assert search.best_estimator_[-1].slopes_.shape == (2,)
    assert estimators.SegmentedRegressor().fit(x, y).breakpoints_ == pytest.approx([1], abs=0.1)
    fitted = estimators.LinearRegressor(loss="quantile", quantile=0.9).fit(X, y)
    assert np.array_equal(fitted.coef_, fm.LinearFit(X, y, loss=fm.Quantile(0.9)).solve().coef)
    assert fitted.fit_.status == "optimal"


def test_a_search_over_penalties_on_a_sparse_design():
    b = SPARSE @ (np.arange(40) < 5) + np.sin(np.arange(600) ** 2) / 4
    grid = {"penalty": [fm.Lasso(1e3), fm.Lasso(2)], "loss": ["l2", fm.Huber(0.2)]}
    search = GridSearchCV(estimators.LinearRegressor(bounds=(0, None)), grid, cv=3).fit(SPARSE, b)
    assert search.best_params_["penalty"] == fm.Lasso(2)
    assert sparse.issparse(search.best_estimator_.fit_.model.data.X)
    ours = estimators.LinearRegressor(penalty=fm.Lasso(2)).fit(SPARSE, b)
    theirs = Lasso(2 / (2 * 600), tol=1e-12).fit(SPARSE.toarray(), b)
    assert ours.predict(SPARSE) == pytest.approx(theirs.predict(SPARSE), abs=1e-7)


def test_a_frame_with_some_sparse_columns():
    frame = pd.get_dummies(np.arange(600) % 40, "g", sparse=True).assign(x=np.arange(600.0))
    fitted = estimators.LinearRegressor().fit(frame, 2 * frame.x)
    assert sparse.issparse(fitted.fit_.model.data.X)
    assert list(fitted.feature_names_in_) == list(frame)
    assert fitted.predict(frame) == pytest.approx(2 * frame.x, abs=1e-9)
    with pytest.raises(ValueError, match="feature names"):
        fitted.predict(frame.iloc[:, ::-1])


def test_many_quantiles():
    fitted = estimators.MultiQuantileRegressor([0.7, 0.2]).fit(X, y)
    theirs = QuantileRegressor(quantile=0.2, alpha=0).fit(X, y)
    assert fitted.predict(X)[:, 1] == pytest.approx(theirs.predict(X))
    assert (fitted.coef_.shape, fitted.intercept_.shape) == ((2, 2), (2,))
    grid = {"noncrossing": [False, True], "fit_intercept": [True, False]}
    search = GridSearchCV(fitted, grid, cv=3, error_score="raise").fit(X, y + 10)
    assert search.best_params_["fit_intercept"]
    assert 0 < search.score(X, y + 10) < 1


def test_formulas():
    fit = fm.LinearFit.from_formula("y ~ a + C(g)", TABLE, loss="l1").solve()
    columns = np.column_stack([x, TABLE.g == "v", TABLE.g == "w"])
    assert fit.objective == pytest.approx(fm.LinearFit(columns, y, loss="l1").solve().objective)
    assert fit.feature_names == ("a", "C(g)[T.v]", "C(g)[T.w]")
    assert fit.predict(TABLE[["g", "a"]][2:3]) == pytest.approx(fit.predict(columns[2:3]))
    assert fm.LinearFit.from_formula("y ~ a - 1", TABLE, weights="a").solve().intercept == 0
    for bad, message in ((TABLE.assign(g="z"), "categories"), (TABLE.assign(a=np.nan), "null")):
        with pytest.raises(fm.InputError, match=message):
            fit.predict(bad)
    for formula in ("y ~ absent", "a + b", "g ~ a", "y ~ (a"):
        with pytest.raises(fm.InputError, match="formula"):
            fm.LinearFit.from_formula(formula, TABLE)


def test_a_series_of_penalties_or_bounds_is_read_by_its_labels():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    penalty, high = fm.Lasso(pd.Series({"b": 1e3, "a": 0})), pd.Series({"b": 9, "a": 0.5})
    model = estimators.LinearRegressor(penalty=penalty, bounds=(None, high))
    assert model.fit(frame, frame.a + frame.b).coef_ == pytest.approx([0.5, 0])
