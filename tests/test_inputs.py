import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fitmodels as fm

x = [0.0, 1.0, 2.0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [0, np.nan, np.nan]}, "y has NaN at row 1"),
        ({"X": [[0, 1], [1, 2], [2, -np.inf]]}, "X has an infinity at row 2, column 1"),
        ({"X": pd.DataFrame({"a": x, "b": [1, "two", 3]})}, "text 'two' at row 1, column 'b'"),
        ({"X": [0, 1, "2"]}, "X has the text '2' at row 2"),
        ({"y": [0, None, 1]}, "y has None at row 1"),
        ({"y": pd.Series([0, None, 1], dtype="Int64")}, "at row 1"),
        ({"y": np.ma.masked_equal(x, 2)}, "masked value at row 2"),
        ({"y": [0, 1j, 2]}, "y has 1j at row 1"),
        ({"y": pd.date_range("2020-01-01", periods=3)}, "dates"),
        ({"X": [[0], [1], [1, 2]]}, "different lengths, first at row 2"),
        ({"X": np.zeros((3, 1, 1))}, "vector or a matrix"),
        ({"y": np.zeros((3, 2))}, "y must be a vector"),
        ({"y": [0, 1]}, "y has 2 rows, but X has 3"),
        ({"X": [], "y": []}, "X has no rows"),
        ({"y": [0, 1, 1e200]}, "row 2; rescale"),
        ({"weights": [1, -1, 1]}, "weights must not be negative, but row 1"),
        ({"weights": [0, 0, 0]}, "all zero"),
        ({"weights": [1, 1]}, "weights has 2 rows"),
        ({"loss": "huber"}, "unknown loss 'huber'; choose"),
        ({"intercept": 2.5}, "True or False"),
        ({"X": np.broadcast_to(0.0, (10**9, 10**5))}, "needs about .* GB"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises(fm.FitError, match=message) as caught:
        fm.LinearFit(**{"X": x, "y": x} | arguments)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("q", [0, 1, -0.1, 90, float("nan"), "0.5"])
def test_bad_quantile(q):
    with pytest.raises(fm.InputError, match="quantile q must"):
        fm.Quantile(q)


@pytest.mark.parametrize(
    "X",
    [
        range(3),
        np.array(x, np.float32),
        np.array(x, np.uint8),
        np.array(x, object),
        np.array(x, ">f8"),
        np.asfortranarray([[0, 9], [1, 9], [2, 9]])[:, :1],
        sparse.csr_matrix([[0], [1], [2]]),
        pd.Series(x, dtype="Float64"),
    ],
    ids=lambda X: type(X).__name__,
)
def test_accepted(X):
    fit = fm.LinearFit(X, [[1], [3], [5]], loss="l1").solve()
    np.testing.assert_allclose([*fit.coef, fit.intercept, *fit.predict(4)], [2, 1, 9])


def test_predict_checks_its_columns():
    fit = fm.LinearFit([[0, 1], [1, 0], [1, 1]], x).solve()
    assert fit.predict([1, 1]) == pytest.approx([2])
    with pytest.raises(fm.InputError, match="must have 2 column"):
        fit.predict([1, 2, 3])
