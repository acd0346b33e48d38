import math

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import fitmodels as fm
from oracles import assert_proved, every_loss, linear_optimum, noisy


@every_loss
@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize(("degree", "offset"), [(0, 0), (3, 0), (6, 1.7e9), (25, 0)])
def test_polynomial_equals_oracle(loss, solver, degree, offset):
    t = np.arange(-64, 65) / 64
    y, w = np.sin(3 * t) + noisy(129, 1)[1] / 10, 1.0 + np.arange(129) % 3
    fit = fm.PolynomialFit(t + offset, y, degree, loss=loss, weights=w).solve(solver)
    assert_proved(fit, linear_optimum(chebyshev.chebvander(t, degree), y, loss, w))
    np.testing.assert_allclose(y - fit.predict(t + offset), fit.residuals, atol=1e-12)


@every_loss
@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
def test_clarabel_stalls_at_high_degree_and_is_not_believed(loss):
    t = np.linspace(-1, 1, 129)
    y = np.sin(3 * t) + noisy(129, 1)[1] / 10
    optimum = linear_optimum(chebyshev.chebvander(t, 25), y, loss)
    fit = fm.PolynomialFit(t, y, 25, loss=loss).solve("clarabel")
    assert fit.lower_bound <= optimum * (1 + 1e-12)
    assert fit.status == "inaccurate" or fit.objective == pytest.approx(optimum, rel=1e-8)


def test_minimax_error_of_a_power_is_a_chebyshev_polynomial():
    x = np.union1d(np.linspace(-1, 1, 20_001), np.cos(np.pi * np.arange(9) / 8))
    fit = fm.PolynomialFit(x, x**8, 7, loss="linf").solve()
    assert_proved(fit, 2.0**-7, rel=1e-11)
    np.testing.assert_allclose(fit.coef, -chebyshev.cheb2poly([0] * 8 + [1])[:8] / 128, atol=1e-9)


@every_loss
def test_one_far_x_costs_one_degree_and_no_accuracy(loss):
    t = np.linspace(-1, 1, 40)
    y = t**4 + noisy(40, 1)[1] / 100
    fit = fm.PolynomialFit(np.append(t, 1e12), np.append(y, 0), 5, loss=loss).solve()
    assert_proved(fit, linear_optimum(chebyshev.chebvander(t, 4), y, loss))


@every_loss
def test_degree_beyond_the_distinct_points(loss):
    with pytest.warns(fm.NotUniqueWarning, match="3 distinct values of x .* degree 2, not 5"):
        fit = fm.PolynomialFit([0, 1, 1, 2], [1, 2, 2, 5], 5, loss=loss).solve()
    np.testing.assert_allclose(fit.coef, [1, 0, 1, 0, 0, 0], atol=1e-14)


@pytest.mark.parametrize("degree", [-1, 1.5, "2", True])
def test_bad_degree(degree):
    with pytest.raises(fm.InputError, match="degree must be an integer"):
        fm.PolynomialFit([0, 1], [0, 1], degree)


@every_loss
@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_basis_of_two_variables(loss, solver):
    X, y = noisy(40, 2)
    basis = [lambda X: X[:, 0] * X[:, 1], lambda X: 2, lambda X: np.sin(X[:, 0])]
    A = np.column_stack([X[:, 0] * X[:, 1], np.full(40, 2), np.sin(X[:, 0])])
    fit = fm.BasisFit(X, y, basis, loss=loss).solve(solver)
    assert_proved(fit, linear_optimum(A, y, loss))
    np.testing.assert_allclose(fit.predict(X), A @ fit.coef, atol=1e-13)


def test_a_function_constant_on_the_data_is_still_itself_elsewhere():
    fit = fm.BasisFit([1, 2, 3], [5, 7, 9], [np.sign, lambda x: x]).solve()
    np.testing.assert_allclose(fit.predict([-1, 0]), [-5, 0], atol=1e-13)


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ([], "non-empty list"),
        (np.sin, "non-empty list"),
        ([np.sin, 3], "list of functions"),
        ([np.sin, np.log], r"basis\[1\] has an infinity at row 0"),
        ([math.sin], r"basis\[0\] failed .* array of shape \(3,\)"),
        ([lambda x: x[:2]], r"returned shape \(2,\)"),
    ],
)
def test_bad_basis(basis, message):
    with pytest.raises(fm.InputError, match=message):
        fm.BasisFit([0, 1, 2], [0, 1, 2], basis)
