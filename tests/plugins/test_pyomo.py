import json
from itertools import product

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError
from pyomo.mpec import Complementarity, ComplementarityList, complements

import fitmodels as fm
from oracles import every_loss, noisy, with_ones

fm.register_pyomo()
NAMES = ["fitmodels", "fitmodels.enumerative", "fitmodels.slcp"]
every_solver = pytest.mark.parametrize("name", NAMES)
Ending = pyo.TerminationCondition


def solve(model, name="fitmodels", **settings):
    return pyo.SolverFactory(name).solve(model, **settings)


def assert_optimal(model, name, optimum, **settings):
    results = solve(model, name, **settings)
    assert pyo.check_optimal_termination(results)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    expected = pytest.approx(optimum, rel=1e-6, abs=1e-7)
    assert pyo.value(objective) == expected
    assert [results.problem.lower_bound, results.problem.upper_bound] == [expected] * 2
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        assert constraint.slack() >= -1e-7
    return results


def from_case(case):
    model = pyo.ConcreteModel()
    model.v = v = pyo.Var(list(case["variables"]), bounds=lambda _, k: tuple(case["variables"][k]))

    def affine(part):
        return sum(a * v[k] for k, a in part["linear"].items()) + part.get("constant", 0)

    goal = case["objective"]
    model.goal = pyo.Objective(
        expr=affine(goal) + sum(c * v[i] * v[j] for i, j, c in goal["quadratic"]),
        sense=pyo.minimize if goal["sense"] == "min" else pyo.maximize,
    )
    model.rows, model.pairs = pyo.ConstraintList(), ComplementarityList()
    for row in case["constraints"]:
        model.rows.add((row["lb"], affine(row), row["ub"]))
    for first, second in case["complements"]:
        model.pairs.add(complements(affine(first) >= 0, affine(second) >= 0))
    return model


@every_solver
def test_macmpec(reference, name):
    cases = json.loads((reference / "mpec_cases.json").read_text())
    assert len(cases) == 15
    for case in cases:
        if name.endswith("slcp") and case["objective"]["quadratic"]:
            with pytest.raises(fm.UnsupportedError, match="linear objective"):
                solve(from_case(case), name)
        else:
            assert_optimal(from_case(case), name, case["verified"])


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([1, 1e-6, 1e6]))
def test_random_problems_equal_enumeration(seed, quadratic, unit):
    """Small integer data: many are degenerate, infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    sides, shifts = rng.integers(-2, 3, (3, 2, 4)), rng.integers(-1, 4, (3, 2))
    sides[..., 0] += ~sides.any(axis=2)
    cost, root = rng.integers(-2, 3, 4), rng.integers(-1, 2, (2, 4)) * quadratic
    x, values = cp.Variable(4), []
    for choice in product([0, 1], repeat=3):
        slack = sides.reshape(6, 4) @ x + shifts.ravel()
        constraints = [slack >= 0, slack[2 * np.arange(3) + choice] == 0]
        if cp.Problem(cp.Minimize(0), constraints).solve("HIGHS") == 0:
            goal = cp.Minimize(cost @ x + cp.sum_squares(root @ x))
            values.append(cp.Problem(goal, constraints).solve("SCS", eps=1e-11))
    optimum = min(values, default=np.inf)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4))

    def times(row):
        return sum(int(a) * model.x[j] / unit for j, a in enumerate(row))

    model.goal = pyo.Objective(expr=times(cost) + sum(times(row) ** 2 for row in root))
    model.pairs = Complementarity(
        range(3),
        rule=lambda _, i: complements(
            *(times(sides[i, k]) + int(shifts[i, k]) >= 0 for k in range(2))
        ),
    )
    for name in NAMES[: 2 if root.any() else 3]:
        if np.isfinite(optimum):
            assert_optimal(model, name, optimum)
        else:
            ending = solve(model, name, load_solutions=False).solver.termination_condition
            assert ending == (Ending.infeasible if optimum > 0 else Ending.unbounded)


@every_solver
@pytest.mark.parametrize(
    ("form", "holds"),
    [
        (lambda m: complements(m.x >= 1, m.y >= 2), lambda x, y: min(x - 1, y - 2) == 0),
        (lambda m: complements(m.x <= 1, -m.y >= -2), lambda x, y: max(x - 1, y - 2) == 0),
        (lambda m: complements(m.x >= m.y, m.y >= 0), lambda x, y: min(x - y, y) == 0),
        (
            lambda m: complements(pyo.inequality(1, m.x, 3), m.y),
            lambda x, y: np.clip(x - y, 1, 3) == x,
        ),
        (
            lambda m: complements(m.y, pyo.inequality(1, m.x, 3)),
            lambda x, y: np.clip(x - y, 1, 3) == x,
        ),
        (lambda m: complements(m.x == 2, m.y), lambda x, y: x == 2),
    ],
)
def test_each_form_of_complementarity(name, form, holds):
    """Against a grid, on which all the optima lie."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-10, 10)), pyo.Var(bounds=(-10, 10))
    model.pair = Complementarity(expr=form(model))
    model.a, model.b = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=0)
    model.goal = pyo.Objective(expr=model.a * model.x + model.b * model.y)
    allowed = [(x, y) for x, y in product(range(-10, 11), repeat=2) if holds(x, y)]
    for model.a.value, model.b.value in product([-2, 1], [-1, 3]):
        assert_optimal(model, name, min(model.a.value * x + model.b.value * y for x, y in allowed))


def small():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(2), bounds=(0, 4)), pyo.Var(range(2), bounds=(0, 3))
    model.goal = pyo.Objective(
        expr=sum(model.x.values()) + sum(model.y.values()), sense=pyo.maximize
    )
    model.outer = pyo.Block(range(2))
    for i, block in model.outer.items():
        block.inner = pyo.Block()
        block.inner.pair = Complementarity(expr=complements(model.x[i] >= 0, model.y[i] >= 0))
    return model


@every_solver
def test_blocks_fixing_and_deactivation(name):
    model = small()
    assert_optimal(model, name, 8)
    assert [len(list(model.component_data_objects(c))) for c in (pyo.Var, pyo.Constraint)] == [4, 0]
    model.y[0].fix(1)
    assert_optimal(model, name, 5)
    model.outer[1].deactivate()
    assert_optimal(model, name, 8)
    model.outer[0].inner.pair.deactivate()
    assert_optimal(model, name, 12)


@every_solver
def test_infeasible_leaves_the_values_alone(name):
    model = small()
    model.both = pyo.Constraint(expr=model.x[0] + model.y[0] >= 5)
    assert (
        solve(model, name, load_solutions=False).solver.termination_condition == Ending.infeasible
    )
    with pytest.raises(NoFeasibleSolutionError):  # as pyomo's own highs does
        solve(model, name)
    assert model.x[0].value is None


def test_loading_later_and_the_new_interface():
    model = small()
    results = solve(model, load_solutions=False)
    assert model.x[0].value is None
    model.solutions.load_from(results)
    assert model.x[0].value == 4
    results = SolverFactory("fitmodels.slcp").solve(small(), rel_gap=1e-4)
    assert (results.incumbent_objective, results.extra_info.method) == (8, "slcp")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.x[1], "domain", pyo.Integers), r"variable x\[1\] is integer"),
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=m.x[0] * m.y[1] <= 1)),
            "constraint c is not linear",
        ),
        (lambda m: m.goal.set_value(pyo.sin(m.x[0])), "goal is neither linear nor quadratic"),
        (lambda m: m.goal.set_value(-m.x[0] * m.y[1]), "goal is quadratic but not concave"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint s"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.x[0])), "2 active objectives"),
        (
            lambda m: m.add_component(
                "p", Complementarity(expr=complements(m.x[0] == 1, m.y[0] >= 0))
            ),
            "p must pair",
        ),
        (
            lambda m: m.add_component(
                "p", Complementarity(expr=complements(m.x[0] ** 2 >= 1, m.y[0] >= 0))
            ),
            "p is not linear",
        ),
    ],
)
def test_refused_by_name(change, message):
    model = small()
    change(model)
    with pytest.raises(fm.UnsupportedError, match=message):
        solve(model)


def test_unknown_option():
    with pytest.raises(fm.InputError, match=r"unknown option 'depth'.*order"):
        solve(small(), options={"depth": 1})


@every_loss
@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize("name", NAMES[:2])
def test_a_hinge_is_recognised(loss, kind, name):
    X, y = noisy(12, 2)
    model = fm.HingeFit(X, y, loss=loss, weights=np.arange(12), kind=kind)
    mpec = model.to_pyomo()
    assert assert_optimal(mpec, name, model.solve().objective).solver.structure == "hinge"
    assert all(mpec.r[i].value * mpec.s[i].value == 0 for i in mpec.rows)


@pytest.mark.parametrize("spelling", ["fitted values", "parts"])
def test_a_hand_written_hinge_is_recognised(spelling):
    X, y = noisy(12, 2)
    A, rows = with_ones(X), range(12)
    m = pyo.ConcreteModel()
    m.plane = pyo.Var(range(2), range(3))
    if spelling == "parts":
        m.up, m.down = pyo.Var(rows, bounds=(0, None)), pyo.Var(rows, bounds=(0, None))
        fitted, loss = [y[i] + m.up[i] - m.down[i] for i in rows], "l1"
        m.goal = pyo.Objective(expr=sum(m.up[i] + m.down[i] for i in rows))
    else:
        m.f = fitted = pyo.Var(rows)
        m.goal, loss = pyo.Objective(expr=sum((m.f[i] - y[i]) ** 2 for i in rows)), "l2"
    m.pairs = Complementarity(
        rows,
        rule=lambda _, i: complements(
            *(
                fitted[i] >= sum(A[i, j] * m.plane[k, j] for j in range(3))
                for k in (i % 2, 1 - i % 2)
            )
        ),
    )
    results = assert_optimal(m, "fitmodels", fm.HingeFit(X, y, loss=loss).solve().objective)
    assert results.solver.structure == "hinge"


@pytest.mark.parametrize("loss", ["l1", "l2"])
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.add_component("flat", pyo.Constraint(expr=m.x[0] == m.y[0])),
        lambda m: (m.x[0].setlb(3), m.y[0].setlb(3)),
        lambda m: m.x[1].fix(2),
        lambda m: m.r[3].setub(0.1),
        lambda m: m.sigma[0].setlb(1),
        lambda m: m.loss.set_value(m.loss.expr + m.r[0] + m.s[1]),
        lambda m: m.hinge[2].deactivate(),
    ],
)
def test_changes_to_a_hinge_are_honoured(loss, change):
    mpec = fm.HingeFit(*noisy(10, 2), loss=loss).to_pyomo()
    change(mpec)
    peer = mpec.clone()
    active = [i for i in peer.rows if peer.hinge[i].active]
    peer.hinge.deactivate()
    peer.sos = pyo.SOSConstraint(active, rule=lambda m, i: [m.r[i], m.s[i]], sos=1)
    optimum = SolverFactory("scip_direct").solve(peer, solver_options={"numerics/feastol": 1e-8})
    assert (
        assert_optimal(mpec, "fitmodels", optimum.incumbent_objective).solver.structure == "general"
    )


@every_solver
@pytest.mark.parametrize("plain", [True, False])
def test_time_limit(name, plain):
    mpec = fm.HingeFit(*noisy(60, 12), loss="l1").to_pyomo()
    if not plain:
        mpec.x[0].setlb(0)
    with pytest.warns(fm.NotProvedWarning, match="time limit"):
        results = solve(mpec, name, timelimit=1)
    assert results.solver.termination_condition == Ending.maxTimeLimit
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(mpec.loss())


def corner(target=0.0, **bounds):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(**bounds), pyo.Var(**bounds)
    model.goal = pyo.Objective(expr=(model.x - target - 2) ** 2 + (model.y - target - 1) ** 2)
    model.pair = Complementarity(expr=complements(model.x >= target, model.y >= target))
    return model


@pytest.mark.parametrize("transformation", ["mpec.standard_form", "mpec.nl"])
def test_a_transformed_model_keeps_its_complementarity(transformation):
    model = corner()
    pyo.TransformationFactory(transformation).apply_to(model)
    assert_optimal(model, "fitmodels", 1)


@pytest.mark.parametrize("target", [1e4, 1e6, 1.7e9])
def test_offsets_in_a_quadratic_objective(target):
    assert_optimal(corner(target), "fitmodels", 1)


@every_solver
@pytest.mark.parametrize(("loose", "need"), [(1e9, 1e-5), (1e12, 0.01), (1e15, 1), (1e30, 1)])
def test_loose_bounds_do_not_hide_a_constraint(name, loose, need):
    model = corner(bounds=(0, loose))
    model.goal.set_value((model.x + 2 * model.y) / need)
    model.need = pyo.Constraint(expr=model.x + model.y >= need)
    assert_optimal(model, name, 1)


def test_rounding_in_fixed_variables():
    model = corner()
    model.a, model.b, model.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 1))
    model.a.fix(0.1)
    model.b.fix(0.2)
    model.sum = pyo.Constraint(expr=model.a + model.b == 0.3)
    model.tight = Complementarity(expr=complements(model.a + model.b >= 0.3, model.z >= 0))
    model.goal.set_value(model.goal.expr - model.z)
    assert_optimal(model, "fitmodels", 0)


@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
def test_slight_curvature_is_not_called_unbounded():
    model = corner()
    model.pair.deactivate()
    model.goal.set_value((model.x - model.y) ** 2 + 1e-10 * model.y**2 - model.y)
    assert solve(model, load_solutions=False).solver.termination_condition != Ending.unbounded
