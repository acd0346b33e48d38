"""What a loss tells the solvers, and what becomes of a user's own."""

import cvxpy as cp
import numpy as np
import pytest

import fitmodels as fm
from examples import X, x, y
from fitsolvers.losses import Absolute, Asymmetric, Loss, Pinball, Squares, as_loss, restore_loss

LOSSES = [*map(as_loss, ("l2", "l1", "linf")), fm.Quantile(0.2), Asymmetric(2.0, 6.0)]
MODELS = {
    "linear": lambda loss: fm.LinearFit(X, y, loss=loss, weights=1 + x),
    "concave": lambda loss: fm.ConvexRegression(x, -y, shape="concave", loss=loss),
    "planes": lambda loss: fm.ConvexRegression(X, y, loss=loss),
    "hinge": lambda loss: fm.HingeFit(x, -y, kind="min", loss=loss),
    "segmented": lambda loss: fm.SegmentedFit(x, y, 2, loss=loss),
}


class Newsvendor(Pinball):
    prices = (2, 6)


class Cubes(Loss):
    def total(self, r):
        return float(np.sum(np.abs(r) ** 3))


class Capped(Absolute):
    def total(self, r):
        return float(np.minimum(np.abs(r), 1e6).sum())


class Unweighted(Squares):
    def row_scale(self, weights):
        return np.ones(len(weights))


class Trimmed(Squares):
    def total(self, r):
        return float(np.sort(r * r)[: len(r) - len(r) // 10].sum())


class Discounted(Squares):
    def total(self, r):
        return float(np.linspace(1, 2, 21) @ r**2)


class Huber(Cubes):
    name = "huber"


class TwoMinds(Pinball):
    prices = (1.0, 1.0)
    slopes = (1.0, 3.0)


class Renamed(Squares):
    name = "mine"


class Concave(Pinball):
    prices = (-1, 2)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_loss_agrees_with_itself(loss):
    r, u = np.random.default_rng(0).standard_normal((2, 9))
    u *= np.sign(u @ r)
    assert loss.mirrored().total(-r) == pytest.approx(loss.total(r))
    assert loss.combined([loss.total(r[:4]), loss.total(r[4:])]) == pytest.approx(loss.total(r))
    assert loss.expression(cp, cp.Constant(r)).value == pytest.approx(loss.total(r))
    assert restore_loss(loss.saved) == loss
    free = cp.Variable(9)
    least = cp.Problem(cp.Minimize(loss.expression(cp, free)), [u @ free >= u @ r]).solve()
    assert loss.best_multiple(u, u @ r)[1] == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_user_s_pinball_loss_is_solved_by_every_solver(name, tmp_path):
    model, expected = (
        MODELS[name](Newsvendor()),
        8 * MODELS[name](fm.Quantile(0.75)).solve().objective,
    )
    for solver in {"auto", "enumerative", "slcp", "highs"} & set(model.solvers()):
        fit = model.solve(solver)
        assert fit.objective == pytest.approx(expected, rel=1e-6)
        assert fit.verify()
    fit.save(tmp_path / "fit.json")
    assert fm.load(tmp_path / "fit.json").model.solve().objective == pytest.approx(expected)


@pytest.mark.parametrize(
    "loss", [Cubes, Capped, Unweighted, Concave, Trimmed, Discounted, Huber, TwoMinds]
)
@pytest.mark.parametrize("name", MODELS)
def test_any_other_loss_is_refused_by_name(name, loss):
    with pytest.raises(fm.UnsupportedError, match=loss.__name__):
        MODELS[name](loss())


def test_a_subclass_may_have_its_own_name(tmp_path):
    fit = MODELS["linear"](Renamed()).solve()
    assert fit.objective == MODELS["linear"]("l2").solve().objective
    fit.save(tmp_path / "fit.json")
    assert fm.load(tmp_path / "fit.json").verify()
