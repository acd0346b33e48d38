"""What users of pyomo's own solvers expect of ours."""

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.mpec import Complementarity, complements

import fitmodels as fm

fm.register_pyomo()


def paired(side=lambda m: m.y >= 0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 1))
    m.zero = pyo.Param(initialize=0.0, mutable=True)
    m.pair = Complementarity(expr=complements(m.x >= 0, side(m)))
    m.goal = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("name", ["dual", "rc"])
@pytest.mark.parametrize("is_suffix", [True, False])
@pytest.mark.parametrize("load", [True, False])
def test_suffixes_and_their_namesakes(name, is_suffix, load):
    m = paired()
    m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT) if is_suffix else pyo.Var())
    results = pyo.SolverFactory("fitmodels").solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert m.goal() == pytest.approx(2)


def test_timing(capsys):
    pyo.SolverFactory("fitmodels").solve(paired(), report_timing=True)
    assert "search" in capsys.readouterr().out
    SolverFactory("fitmodels").solve(paired(), timer=(timer := HierarchicalTimer()))
    assert timer.get_num_calls("search") == 1


@pytest.mark.parametrize(
    ("side", "optimum"),
    [
        (lambda m: m.zero * m.y >= 0, 3),
        (lambda m: m.zero * m.y <= 0, 3),
        (lambda m: m.zero * m.y >= -1, 1),
        (lambda m: m.y >= m.zero * m.x, 2),
        (lambda m: m.y - m.y >= 0, 3),
        (lambda m: m.zero * m.x >= m.zero * m.y, 3),
    ],
)
def test_a_side_that_vanishes(side, optimum):
    m = paired(side)
    assert pyo.check_optimal_termination(pyo.SolverFactory("fitmodels").solve(m))
    assert m.goal() == pytest.approx(optimum)


def test_huge_limits_and_an_absolute_gap():
    with pytest.warns(fm.FitWarning, match="abs_gap"):
        results = SolverFactory("fitmodels").solve(
            paired(), abs_gap=1.0, time_limit=1e30, solver_options={"max_iter": 10**30}
        )
    assert results.incumbent_objective == pytest.approx(2)
