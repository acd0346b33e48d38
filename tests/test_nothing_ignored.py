"""Each option is honoured, refused by name, or warned of."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import fitmodels as fm
from fitmodels import cli, estimators

fm.register_cvxpy()
x = np.linspace(0, 10, 21)
A = np.column_stack([np.ones(21), x])


@pytest.mark.parametrize("name", sorted({*estimators.__all__} - {"MultiQuantileRegressor"}))
def test_a_quantile_needs_its_loss(name):
    with pytest.raises(fm.InputError, match=r"quantile=0\.9"):
        getattr(estimators, name)(quantile=0.9).fit(x[:, None], x)


def test_a_quantile_that_agrees_with_the_loss():
    for loss, level in (("l1", 0.5), (fm.Quantile(0.9), 0.9)):
        fitted = estimators.LinearRegressor(loss=loss, quantile=level).fit(x[:, None], 2 * x)
        assert fitted.coef_ == pytest.approx([2])


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
@pytest.mark.parametrize(
    "term",
    [
        lambda b: -0.0 * cp.sum(cp.sqrt(b + 1)),
        lambda b: np.zeros(2) @ cp.power(b + 1, 1.5),
        lambda b: 0 * cp.max(cp.pos(-cp.sqrt(b + 1))),
        lambda b: cp.hstack([cp.Constant([0.0]), cp.power(b + 1, 3)])[0],
    ],
)
def test_a_term_of_zero_weight_keeps_its_domain(term):
    b = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm1(A @ b + 5 + 5 * x) + term(b)))
    problem.solve(method="fitmodels")
    assert b.value == pytest.approx([-1, -1], abs=1e-3)
    with pytest.raises(fm.UnsupportedError, match="domain"):
        problem.solve(method="fitmodels.subgradient")


def test_a_tolerance_that_is_not_handed_over():
    b = cp.Variable(2, nonneg=True)
    with pytest.warns(fm.FitWarning, match="tol had no effect"):
        cp.Problem(cp.Minimize(cp.norm(A @ b - x, 3))).solve(method="fitmodels", tol=1e-3)


@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.parametrize("change", ["fixed", "factor", "shift", "bound"])
def test_a_surrogate_outlives_present_values(change, jumps):
    y = abs(x - 5.2) + jumps * (x > 5.2)
    fit = fm.SegmentedFit(x, y, 2, continuous=not jumps).solve()
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1.0, mutable=True)
    m.x = pyo.Var(bounds=(0, m.p if change == "bound" else 2))
    m.x.fix(1)
    given = {"fixed": 5 * m.x, "factor": m.p * m.x, "shift": m.x + m.p + 3, "bound": 2 * m.x}
    m.fit = fit.as_pyomo(given[change])
    m.x.unfix()
    m.p = 5.0
    m.goal = pyo.Objective(expr=given[change], sense=pyo.maximize)
    pyo.SolverFactory("highs").solve(m)
    assert (m.goal(), m.fit.y.value) == pytest.approx((10, y[-1]))


def test_a_nonlinear_range_in_a_parameter_is_refused():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1.0, mutable=True), pyo.Var(bounds=(0, 1))
    with pytest.raises(fm.UnsupportedError, match="mutable parameter p"):
        fm.HingeFit(x, abs(x - 5)).solve().as_pyomo(m.p * m.x**2)


def test_powers_that_have_lost_their_digits(tmp_path):
    fit = fm.PolynomialFit(x + 1.7e9, np.sin(x), 3).solve()
    with pytest.warns(fm.FitWarning, match="lost its digits"):
        coef = fit.coef
    assert fit.to_dict()["coef"] == coef.tolist()
    assert "lost its digits" in fit.to_dict()["statistics"]["caution"]
    fit.save(tmp_path / "fit.json", data=False)
    assert "lost its digits" in str(fm.load(tmp_path / "fit.json"))
    assert "coef[3]" in str(fit.bootstrap(4))
    assert fm.PolynomialFit(x, 1e9 + x**2, 2).solve().coef == pytest.approx([1e9, 0, 1], abs=1e-6)
    assert fm.PolynomialFit(x + 2000, 0 * x + 3, 3).solve().coef == pytest.approx([3, 0, 0, 0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--without-data", "needs --save"), ("--tol 0.1 --option tol=0.2", "given twice")],
)
def test_flags_without_effect(flags, message, tmp_path, capsys):
    (file := tmp_path / "rows.csv").write_text("x,y\n1,2\n2,3\n3,5\n")
    assert cli.main(["fit", str(file), "--y", "y", *flags.split()]) == 2
    assert message in capsys.readouterr().err
