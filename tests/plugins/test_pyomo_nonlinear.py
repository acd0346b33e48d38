import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import fitmodels as fm


def solve(model, **settings):
    fm.register_pyomo()
    return pyo.SolverFactory("fitmodels.linearization").solve(model, **settings)


def square(low=-2, high=2):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(low, high)), pyo.Var(bounds=(low, high))
    return m


def test_hock_schittkowski_71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5))
    m.goal = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.inner = pyo.Block()
    m.inner.product = pyo.Constraint(expr=pyo.prod(x[i] for i in x) >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    results = solve(m)
    assert pyo.check_optimal_termination(results)
    assert m.goal() == pytest.approx(17.0140173, rel=1e-6)
    assert results.problem.lower_bound <= 17.0140173
    assert m.sphere() == pytest.approx(40, rel=1.1e-8)


def test_maximisation_parameters_fixed_variables_and_functions():
    m = square(0.1, 1)
    m.p, m.z = pyo.Param(initialize=1, mutable=True), pyo.Var(within=pyo.Integers)
    m.z.fix(0)
    m.wave = pyo.Expression(expr=m.x * pyo.sin(m.p / m.x))
    rest = abs(pyo.log10(m.y) + 0.5) + m.z * pyo.atan(2**m.x) + pyo.sqrt(m.z)
    m.goal = pyo.Objective(expr=-m.wave - rest, sense=pyo.maximize)
    results = solve(m)
    assert pyo.check_optimal_termination(results)
    assert m.goal() == pytest.approx(0.21723363, abs=1e-6)
    assert m.goal() <= results.problem.upper_bound <= m.goal() + 1e-6
    m.p = 0
    solve(m)
    assert m.goal() == pytest.approx(0, abs=1e-6)


def test_the_papers_grid_is_not_called_optimal():
    m = square(0.1, 1)
    m.goal = pyo.Objective(expr=m.x * pyo.sin(1 / m.x))
    results = solve(m, options={"cells": 128})
    assert not pyo.check_optimal_termination(results)
    assert results.solver.approximate_minimum == pytest.approx(-0.2174230, abs=1e-7)


def test_infeasible():
    m = square()
    m.c = pyo.Constraint(expr=pyo.inequality(4.5, m.x * m.y, 9))
    results = solve(m, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.x.setub(None), "x needs a lower and an upper"),
        (lambda m: m.goal.set_value(pyo.Expr_if(m.x >= 0, m.x, 1)), "condition"),
        (lambda m: setattr(m.x, "domain", pyo.Integers), "x is integer"),
        (lambda m: setattr(m, "c", pyo.Constraint(expr=pyo.floor(m.x) <= 1)), "c is not.*floor"),
        (lambda m: setattr(m, "c", pyo.Constraint(expr=pyo.log(m.x) <= 1)), "c takes the log"),
        (
            lambda m: setattr(m, "c", Complementarity(expr=complements(m.x >= 0, m.y >= 0))),
            "c needs",
        ),
    ],
)
def test_refusals(change, message):
    m = square()
    m.goal = pyo.Objective(expr=m.x * m.y)
    change(m)
    with pytest.raises(fm.InputError, match=message):
        solve(m)
