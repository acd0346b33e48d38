"""Tables 5.1 to 5.3 of the global linearisation paper."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fitmodels.models.global_minimum import GlobalMinimum
from fitmodels.papers.report import NOT_REPRODUCIBLE, Limits, Plan, Row, compared


class _Example(NamedTuple):
    """`f` takes a library, numpy or pyscipopt, and the point."""

    formula: str
    f: Callable[[Any, Any], Any]
    bounds: list[tuple[float, float]]
    cells: int
    exact: str
    approximate: str
    error: str


_EXAMPLES = {
    "5.1": _Example(
        "x sin(1/x)",
        lambda m, x: x[0] * m.sin(1 / x[0]),
        [(0.1, 1)],
        128,
        "-0.2172336",
        "-0.2174230",
        "5.6527e-8",
    ),
    "5.2": _Example(
        "y + 1e-5 (y − x)²",
        lambda m, x: x[1] + 1e-5 * (x[1] - x[0]) ** 2,
        [(-1, 1), (0, 1)],
        2,
        "0",
        "-5.625e-6",
        "2.6615e-?",
    ),
    "5.3": _Example(
        "|x| exp(−|x|)",
        lambda m, x: abs(x[0]) * m.exp(-abs(x[0])),
        [(-1, 1)],
        512,
        "0",
        "3.8073e-6",
        "1.7697e-12",
    ),
}


def plans() -> list[Plan]:
    """One for each table."""
    return [
        Plan(
            f"Table {number}",
            f"{e.formula} on {e.bounds}, with {e.cells} cells along each axis and tangents at "
            "their centres. The exact minimum is proved by branch and bound.",
            [partial(_minimum, e), partial(_error, e)],
        )
        for number, e in _EXAMPLES.items()
    ]


def _minimum(example: _Example, limits: Limits) -> Row:
    model = GlobalMinimum(partial(example.f, np), example.bounds)
    grid = model.solve("linearization", cells=example.cells)
    computed = {"exact": model.solve().objective, "approximate": grid.approximate_minimum}
    published = {"exact": example.exact, "approximate": example.approximate}
    return compared("minimum", published, computed, reference=_on_scip(example, limits))


def _error(example: _Example, _: Limits) -> Row:
    fit = GlobalMinimum(partial(example.f, np), example.bounds).solve(
        "linearization", cells=example.cells
    )
    computed = {"global error": fit.squared_error_integral, "L1 error": fit.error_integral}
    published = {"global error": example.error}
    if "?" in example.error:
        note = "the printed exponent is illegible, and neither integral has those digits"
        return Row("error", published, computed, NOT_REPRODUCIBLE, note)
    note = "the printed figure is the integral of the squared error, not the L1 error of the text"
    return compared("error", published, computed, note)


def _on_scip(example: _Example, limits: Limits) -> dict[str, Any]:
    from fitmodels.formulations.mip import has_scip

    if not has_scip():
        return {"missing": "pip install pyscipopt"}
    import pyscipopt

    scip = pyscipopt.Model()
    x, level = [scip.addVar(lb=low, ub=high) for low, high in example.bounds], scip.addVar(lb=None)
    scip.addCons(example.f(pyscipopt, x) <= level)
    scip.setObjective(level)
    scip.setParam("limits/time", limits.seconds)
    scip.hideOutput()
    scip.optimize()
    value = float(example.f(np, [scip.getVal(v) for v in x])) if scip.getNSols() else "no point"
    return {"solver": "scip", "value": value, "status": scip.getStatus()}
