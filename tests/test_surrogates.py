import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import fitmodels as fm
from examples import MODELS, points, x, y

PIECEWISE = ["linear", "convex", "concave planes", "hinge", "max-affine", "hinging", "segmented"]


@pytest.mark.parametrize(
    "name", ["linear", "parabola", "convex", "concave planes", "hinge", "max-affine", "chosen"]
)
def test_the_cvxpy_expression_is_the_fit(name):
    fit = MODELS[name]().solve()
    new = points(fit).squeeze()
    for at in (new, new[0]):
        expression = fit.as_cvxpy(cp.Variable(np.shape(at), value=at))
        assert (
            expression.is_concave()
            if name in ("concave planes", "max-affine")
            else expression.is_convex()
        )
        assert np.atleast_1d(expression.value) == pytest.approx(fit.predict(at))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_spline_in_cvxpy(sign):
    fit = fm.ConvexSpline(
        x, sign * y, shape="convex" if sign > 0 else "concave", smoothing=0.01
    ).solve()
    point, grid = cp.Variable(), np.linspace(-1, 4, 20_001)
    for low, high in ((-1, 4), (-1, -0.5), (3.5, 4)):
        problem = cp.Problem(cp.Minimize(sign * fit.as_cvxpy(point)), [point >= low, point <= high])
        least = (sign * fit.predict(grid.clip(low, high))).min()
        assert problem.solve("CLARABEL") == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *((name, form) for name in PIECEWISE for form in ("binary", "complementarity")),
        ("jumps", "binary"),
    ],
)
def test_the_pyomo_block_pins_y_to_the_fit(name, form):
    fit = MODELS[name]().solve()
    fm.register_pyomo()
    for point in points(fit)[:2]:
        for sense in (pyo.minimize, pyo.maximize):
            m = pyo.ConcreteModel()
            m.x = pyo.Var(range(len(point)), bounds=(-1, 4) if form == "binary" else (None, None))
            m.fit = fit.as_pyomo(m.x, form=form)
            m.here = pyo.Constraint(range(len(point)), rule=lambda m, j, at=point: m.x[j] == at[j])
            m.goal = pyo.Objective(expr=m.fit.y, sense=sense)
            pyo.SolverFactory("highs" if form == "binary" else "fitmodels").solve(m)
            assert m.goal() == pytest.approx(fit.predict(point)[0], abs=1e-5)


def test_refusals():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    with pytest.raises(fm.UnsupportedError, match="neither convex nor concave"):
        MODELS["segmented"]().solve().as_cvxpy(cp.Variable())
    with pytest.raises(fm.InputError, match="shape"):
        MODELS["hinge"]().solve().as_cvxpy(cp.Variable(3))
    with pytest.raises(fm.UnsupportedError, match="not piecewise linear"):
        MODELS["spline"]().solve().as_pyomo(m.x)
    with pytest.raises(fm.InputError, match="x needs a lower and an upper bound"):
        MODELS["convex"]().solve().as_pyomo(m.x)
