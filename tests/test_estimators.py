import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import fitmodels as fm
from examples import TABLE, X, x, y
from fitmodels import estimators


@parametrize_with_checks([getattr(estimators, name)() for name in estimators.__all__])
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
