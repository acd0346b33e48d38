"""Fill values, outliers and near ties: neither the fit nor its bound may be misled."""

import numpy as np
import pytest

import fitmodels as fm

HUGE = [1e9, 1e15, 9.97e36]
LOSSES = ["l2", "l1", "linf", fm.Quantile(0.8)]
unproved = pytest.mark.filterwarnings("ignore::fitsolvers.errors.NotProvedWarning")


def valley(n=30, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(-2, 2, n))
    return x, np.abs(x - 0.3) + 0.1 * rng.standard_normal(n)


def _constrained(model, x, y, loss):
    model = model(x, y, loss=loss)
    own = model.fitted[3] if isinstance(model, fm.ConvexRegression) else model.coef
    return model.subject_to(own >= 2.5)


ROBUST = {
    "convex": fm.ConvexRegression,
    "concave": lambda x, y, loss: fm.ConvexRegression(x, y, loss=loss, shape="concave"),
    "planes": lambda x, y, loss: fm.ConvexRegression(np.c_[x, np.sin(9 * x)], y, loss=loss),
    "line above": lambda x, y, loss: _constrained(fm.LinearFit, x, y, loss),
    "convex above": lambda x, y, loss: _constrained(fm.ConvexRegression, x, y, loss),
    "hinge": fm.HingeFit,
    "max-affine": lambda x, y, loss: fm.MaxAffineFit(x, y, 3, loss=loss),
    "hinging": lambda x, y, loss: fm.HingingHyperplanes(x, y, 1, loss=loss),
    "segmented": fm.SegmentedFit,
}


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("huge", [1e9, 9.97e36, -1e15])
@pytest.mark.parametrize("loss", ["l1", fm.Quantile(0.4)], ids=str)
def test_an_outlier_counts_only_by_its_sign(name, huge, loss):
    x, y = valley()
    others = []
    for y[16] in np.sign(huge) * 50, huge:
        fit = ROBUST[name](x, y, loss=loss).solve()
        assert fit.verify()
        assert fit.status == ("local" if name == "hinging" else "optimal")
        signed = fit.residuals.copy()
        signed[16] = np.sign(huge) * 50 - fit.predict(fit.model.data.X[16:17])[0]
        others.append(fit.model.loss(signed))
    assert others[1] == pytest.approx(others[0], rel=1e-2 if name == "hinging" else 1e-6)


def test_a_proof_covers_the_problem_with_its_outlier():
    x, y = valley(16)
    y[8] = 1e12
    fit = fm.HingeFit(x, y, loss="l1").solve(proof=True)
    assert fit.verify().replayed
    assert np.abs(np.delete(fit.residuals, 8)).sum() < 2


@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize(("row", "sign"), [(0, 1), (-1, 1), (-1, -1)])
def test_a_convex_line_meets_a_fill_value_at_its_end(huge, loss, row, sign):
    x, y = valley()
    options = {"loss": loss, "shape": "convex" if sign > 0 else "concave"}
    rest = fm.ConvexRegression(np.delete(x, row), sign * np.delete(y, row), **options).solve()
    y[row] = huge
    fit = fm.ConvexRegression(x, sign * y, **options).solve()
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.objective == pytest.approx(rest.objective, rel=1e-8)


@pytest.mark.parametrize("model", [fm.LinearFit, fm.ConvexRegression, fm.HingeFit, fm.SegmentedFit])
@pytest.mark.parametrize("loss", LOSSES, ids=str)
@unproved
def test_the_floor_follows_the_units_and_no_single_row(model, loss):
    x, y = valley()
    floor = model(x, y, loss=loss).solve().floor
    small = model(x, y * 2.0**-40, loss=loss).solve()
    assert small.floor == pytest.approx(floor * 2.0 ** (-40 * small.model.loss.degree), abs=0)
    y[-1] = 9.97e36
    assert model(x, y, loss=loss).solve().floor < 2 * floor


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@unproved
def test_a_hinge_s_bound_allows_for_a_plane_that_parts_near_ties(loss):
    """A plane of slope 1e12 meets the last two rows, and the other one is flat."""
    x, y = [0, 1, 2, 3, 4, 4 + 2.0**-40], [0, 0, 0, 0, 0, 1]
    fit = fm.HingeFit(x, y, loss=loss).solve()
    assert fit.lower_bound <= 1e-12
    assert fit.status != "optimal" or fit.objective <= 1e-12


def test_a_column_that_differs_in_its_last_bits_gives_no_false_bound():
    rng = np.random.default_rng(1)
    a, y = rng.integers(1, 999, 30) * 2.0**41, rng.integers(-1, 2, 30) * 1.0
    with pytest.warns(fm.FitWarning):
        fit = fm.LinearFit(np.c_[a, a + y], y).solve()
    assert (fit.status, fit.lower_bound) == ("inaccurate", 0)


@pytest.mark.parametrize("features", [1, 2])
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_the_order_of_the_rows_does_not_choose_among_convex_optima(features, loss):
    rng = np.random.default_rng(2)
    X, y = rng.integers(0, 6, (36, features)), rng.integers(0, 4, 36)
    w = rng.integers(1, 3, 36)
    one, other = (
        fm.ConvexRegression(X[rows], y[rows], loss=loss, weights=w[rows]).solve().predict(X)
        for rows in (np.arange(36), rng.permutation(36))
    )
    assert np.array_equal(one, other)


@pytest.mark.parametrize("monotone", [None, "increasing"])
def test_a_minimax_convex_line_bends_only_where_its_error_is_largest(monotone):
    x, y = valley(400)
    w = 1 + (x > 0)
    fit = fm.ConvexRegression(x, y, loss="linf", weights=w, monotone=monotone).solve()
    inner = np.isin(x, fit.knots[1:-1])
    assert inner.any()
    assert (w * fit.residuals)[inner] == pytest.approx(-fit.objective)


@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("features", [2, 3])
def test_skewed_features_are_proved(loss, features):
    rng = np.random.default_rng(features)
    X, y = np.exp(4 * rng.standard_normal((50, features))), rng.standard_normal(50)
    fit = fm.ConvexRegression(X, y, loss=loss).solve()
    assert fit.status == "optimal"
    assert fit.verify()


@pytest.mark.parametrize("loss", ["l2", "l1", "linf"])
@unproved
def test_a_hinge_s_bound_allows_for_near_ties_along_an_oblique_edge(loss):
    rng = np.random.default_rng(3)
    u = np.r_[rng.uniform(0, 0.8, 12), 1 + 2.0**-38 * np.arange(4)]
    v = np.r_[rng.uniform(-1, 1, 12), -0.5, 0.5, 0.25, -0.25]
    y = np.r_[0.01 * rng.standard_normal(12), 1, 2, 3, 4]
    fit = fm.HingeFit(np.c_[u + v, u - v], y, loss=loss).solve()
    assert fit.lower_bound <= fit.model.loss(y[:12])


@pytest.mark.parametrize("loss", ["l2", "l1", "linf"])
@pytest.mark.parametrize("tie", [1e-10, 1e-12])
@unproved
def test_a_hinge_in_many_features_allows_for_near_ties_along_an_oblique_edge(loss, tie):
    rng = np.random.default_rng(1)
    depth = np.r_[tie * rng.integers(0, 2, 10), rng.uniform(0.2, 1, 8)]
    X = rng.uniform(0, 1, (18, 4))
    X = np.c_[X, 1 - X.sum(axis=1) - depth]
    noise = 0.05 * rng.standard_normal(18)
    fit = fm.HingeFit(X, noise + 3 * (depth == 0), loss=loss).solve()
    assert fit.lower_bound <= fit.model.loss(noise)


def test_a_curved_edge_costs_a_hinge_few_extra_fits(monkeypatch):
    from fitsolvers.hinge import edges

    calls, solve = [], edges.solve_exactly
    monkeypatch.setattr(edges, "solve_exactly", lambda *a: calls.append(1) or solve(*a))
    x = np.random.default_rng(0).uniform(0, 1, 1500)
    fit = fm.HingeFit(np.c_[x, x**2], np.abs(x - 0.4) + 0.01 * np.sin(1e4 * x)).solve()
    assert fit.status == "optimal"
    assert 0 < len(calls) < 20


def test_rounded_ties_at_an_edge_leave_many_planes_proved():
    x = np.r_[0.3, 0.1 + 0.2, np.arange(1, 11)]
    fit = fm.MaxAffineFit(x + 0.0, (x - 5) ** 2, 3).solve()
    exact = fm.MaxAffineFit(np.round(x, 9), (x - 5) ** 2, 3).solve()
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(exact.objective)


@unproved
def test_moments_whose_basis_has_lost_its_digits_are_not_called_optimal():
    a = 1e5
    moments = [1, a + 0.3, (a + 0.3) ** 2 + 0.02]
    fit = fm.BestApproximation([np.ones_like, np.positive, np.square], moments, (a, a + 1)).solve()
    assert fit.status != "optimal" or fit.verify()
