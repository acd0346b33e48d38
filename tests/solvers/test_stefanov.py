"""The subgradient and gradient methods."""

import numpy as np
import pytest

import fitmodels as fm
from oracles import assert_proved, every_loss, linear_optimum, noisy, with_ones


@every_loss
@pytest.mark.parametrize("data", [fm.datasets.stackloss, fm.datasets.engel])
def test_default_steps_converge(loss, data):
    X, y = data()
    fit = fm.LinearFit(X, y, loss=loss).solve("subgradient")
    assert_proved(fit, linear_optimum(with_ones(X), y.to_numpy(), loss))


@every_loss
@pytest.mark.parametrize("seed", range(5))
def test_bound_is_valid_at_every_iteration(loss, seed):
    X, y = noisy(40, 3, seed)
    X, y, w = np.round(X), np.round(y), np.arange(40) % 3
    optimum = linear_optimum(with_ones(X), y, loss, w)
    fit = fm.LinearFit(X * 1e-8, y, loss=loss, weights=w).solve("subgradient")
    assert max(step.lower_bound for step in fit.history) <= optimum * (1 + 1e-12)
    assert fit.objective == pytest.approx(optimum, rel=1e-4)
    assert fit.verify()


@pytest.mark.parametrize("loss", ["l1", "linf"])
@pytest.mark.parametrize("normalize", [True, False])
def test_paper_steps_are_the_printed_iteration(loss, normalize):
    A, b = noisy(12, 3)
    x, values = np.zeros(3), []
    for k in range(1, 10_000):
        r = b - A @ x
        worst = np.argmax(np.abs(r))
        values.append(np.abs(r).sum() if loss == "l1" else abs(r[worst]))
        g = -np.sign(r) @ A if loss == "l1" else -np.sign(r[worst]) * A[worst]
        step = g / k / (np.linalg.norm(g) if normalize else 1)
        if np.linalg.norm(step) < 0.0095:
            break
        x -= step
    model = fm.LinearFit(A, b, loss=loss, intercept=False)
    fit = model.solve("subgradient", steps="paper", normalize=normalize, step_tol=0.0095)
    np.testing.assert_allclose([step.current for step in fit.history], values, rtol=1e-10)
    assert fit.objective == pytest.approx(min(values), rel=1e-10)
    assert fit.status == "local"


def test_paper_steps_stop_after_about_100_iterations_far_from_the_optimum():
    fit = fm.LinearFit(*fm.datasets.stackloss(), loss="l1").solve("subgradient", steps="paper")
    assert fit.iterations == 101
    assert fit.lower_bound <= 42.08116 < fit.objective / 1.2
    assert fit.verify()
    assert any(step.current > step.objective for step in fit.history)


@pytest.mark.parametrize("line_search", ["exact", "doubling"])
def test_gradient_descends_to_least_squares(line_search):
    X, y = fm.datasets.stackloss()
    fit = fm.LinearFit(X, y).solve("gradient", line_search=line_search)
    assert_proved(fit, 178.8299616)
    assert fit.iterations > 5
    assert (np.diff([step.current for step in fit.history]) < 0).all()


@pytest.mark.parametrize("line_search", ["exact", "doubling"])
def test_first_gradient_step(line_search):
    A, b = noisy(20, 3)
    g = -2 * A.T @ b
    sizes = [g @ g / (2 * np.sum((A @ g) ** 2))] if line_search == "exact" else 0.5 ** np.arange(30)
    size = next(s for s in sizes if np.sum((b + s * A @ g) ** 2) < b @ b)
    model = fm.LinearFit(A, b, intercept=False)
    with pytest.warns(fm.NotProvedWarning, match="iteration limit of 1"):
        fit = model.solve("gradient", line_search=line_search, standardize=False, max_iter=1)
    np.testing.assert_allclose(fit.coef, -size * g)


@pytest.mark.parametrize("solver", ["subgradient", "gradient"])
def test_constant_y(solver):
    fit = fm.LinearFit(np.arange(5), np.full(5, 3.0)).solve(solver)
    assert_proved(fit, 0)


def test_gradient_is_for_squares_only():
    with pytest.raises(
        fm.InputError, match=r"does not apply.*auto, simplex, interior, subgradient"
    ):
        fm.LinearFit(*noisy(9, 1), loss="l1").solve("gradient")
