"""The two tables of Queiroz, Humes and Júdice, on random instances of their sizes."""

import math
from functools import partial
from typing import Any

import numpy as np

from fitmodels.models.hinge import HingeFit, HingeResult
from fitmodels.papers.report import Limits, Plan, Row, compared, judged, reference_of, rough
from fitsolvers.hinge.counting import separable_partitions

_NODES = 1000
_LAST_DIGIT = 1e-4
"""Of the printed values, to which ours are rounded too."""
_EUCLIDEAN = (
    "HFA iterations,HFA seconds,HFA value,QPs,LPs,seconds,value,improvement",
    "20 0.01 1.3028 84 45 3.13 1.2023 1.08",
    "11 0.01 0.9905 354 178 27.80 0.5306 1.87",
    "19 0.02 0.6212 1000 655 167.25 0.1256 4.94",
    "30 0.06 0.5404 1000 911 296.96 0.0166 32.40",
    "16 0.06 2.5227 26 27 11.61 0 inf",
    "16 0.09 3.7060 56 57 53.39 0 inf",
    "29 0.23 4.9130 51 52 56.16 0 inf",
    "59 0.62 0.2089 19 20 25.73 0 inf",
    "41 0.58 0.3080 106 107 231.01 0 inf",
    "73 1.36 0.2446 105 106 284.93 0 inf",
)
_LINEAR = (
    "nodes,LPs,seconds,value,SLCP iterations,SLCP to best,SLCP seconds,SLCP value",
    "412 328 222.79 4.3626 6 0.23 7.49 4.3626",
    "1000 507 1419.68 2.6287 10 6.62 21.47 2.6287",
    "1000 504 2776.37 1.4140 21 0.59 21.85 1.1230",
    "1000 505 5039.91 0.3051 17 16.10 31.69 0.1456",
    "691 354 5333.28 0 8 0.43 0.43 0",
    "58 36 638.27 0 11 0.22 0.22 0",
    "51 33 753.91 0 5 2.12 2.12 0",
    "56 38 1157.89 0 4 2.80 2.80 0",
    "56 39 1509.92 0 1 3.76 3.76 0",
    "57 43 2410.00 0 1 4.19 4.19 0",
)
_COUNTS = {
    "variables": (100, 125, 150, 175, 200, 225, 250, 275, 300, 325),
    "constraints": (60, 70, 80, 90, 100, 110, 120, 130, 140, 150),
    "GLCP variables": (132, 162, 192, 222, 252, 282, 312, 342, 372, 402),
    "GLCP constraints": (60, 70, 80, 90, 100, 110, 120, 130, 140, 150),
}
_TESTS = range(1, 11)


def plans() -> list[Plan]:
    """Both tables, with the columns that need no data apart."""
    protocol = (
        "The paper's instances were never published; these are uniform noise of the same sizes. A "
        f"star marks a search that ended at its limit of time or of {_NODES:,} nodes. The "
        "column auto is our fastest exact method."
    )
    sizes = "Counted on the models that are solved below. m includes the intercept."
    share = (
        "The paper's count of QPs over Schläfli's count of partitions, taken in dimension m − 1."
    )
    return [
        Plan("Tables 1 and 2, sizes", sizes, [partial(_sizes, test) for test in _TESTS]),
        Plan("Table 1, least squares", protocol, [partial(_euclidean, test) for test in _TESTS]),
        Plan("Table 2, l1", protocol, [partial(_linear, test) for test in _TESTS]),
        Plan(
            "the share of partitions visited",
            share,
            [partial(_share, 1, 84, "0.003017"), partial(_share, 2, 354, "0.000005")],
        ),
    ]


def _model(test: int, loss: str) -> HingeFit:
    m, n = 5 * test, 25 + 5 * test
    rng = np.random.default_rng(1000 * m + n)
    return HingeFit(rng.uniform(size=(n, m - 1)), rng.uniform(size=n), loss=loss)


def _sizes(test: int, _: Limits) -> Row:
    from fitsolvers.hinge.problem import BestHinge, Hinge
    from fitsolvers.hinge.slcp import glcp

    mpec, problem = _model(test, "l2").to_pyomo(), _model(test, "l1")._prepare()
    rows, columns = glcp(Hinge(problem, 1.0, BestHinge(problem, 0.0), {})).matrix.shape
    counts = mpec.nvariables(), len(mpec.first) + len(mpec.second), columns, rows
    computed = {"m": len(mpec.x), "n": len(mpec.rows)} | dict(zip(_COUNTS, counts, strict=True))
    published = {"m": 5 * test, "n": 25 + 5 * test} | {k: v[test - 1] for k, v in _COUNTS.items()}
    return compared(
        f"test {test}", {name: str(value) for name, value in published.items()}, computed
    )


def _share(test: int, qps: int, printed: str, _: Limits) -> Row:
    share = qps / separable_partitions(25 + 5 * test, 5 * test - 1)
    return compared(f"test {test}", {"share": printed}, {"share": share})


def _euclidean(test: int, limits: Limits) -> Row:
    model = _model(test, "l2")
    tree = _search(model, "enumerative", limits)
    start = model.solve("damped-hfa")
    first = _value(start)
    last = _value(tree)
    counts = tree.statistics
    gain = rough(first / last) if last else math.inf if first else 1.0
    descent = start.iterations, rough(start.solve_time), first
    search = counts.get("qps", 0), counts.get("lps", 0), rough(tree.solve_time), last
    figures = (*descent, *search, gain)
    return _row(test, _EUCLIDEAN, figures, {"value": tree, "HFA value": start}, model, limits)


def _linear(test: int, limits: Limits) -> Row:
    model = _model(test, "l1")
    tree, slcp = _search(model, "enumerative", limits), _search(model, "slcp", limits)
    search = tree.iterations, tree.statistics.get("lps", 0), rough(tree.solve_time), _value(tree)
    to_best = rough(slcp.statistics.get("time_to_best", 0.0))
    figures = (*search, slcp.iterations, to_best, rough(slcp.solve_time), _value(slcp))
    return _row(test, _LINEAR, figures, {"value": tree, "SLCP value": slcp}, model, limits)


def _search(model: HingeFit, solver: str, limits: Limits) -> HingeResult:
    if solver == "enumerative":  # compiling must not use up the limit
        _model(1, str(model.loss)).solve(solver, max_iter=2, progress=False)
    nodes = _NODES if solver == "enumerative" and not limits.full else None
    return model.solve(solver, time_limit=limits.seconds, max_iter=nodes, progress=False)


def _value(fit: HingeResult) -> float:
    return round(fit.objective, 4)


def _row(
    test: int,
    table: tuple[str, ...],
    figures: tuple[Any, ...],
    searches: dict[str, HingeResult],
    model: HingeFit,
    limits: Limits,
) -> Row:
    names = table[0].split(",")
    published = dict(zip(names, table[test].split(), strict=True))
    exact = published["value"] == "0"
    if str(_NODES) in published.values():
        published["value"] += "*"
    _model(1, str(model.loss)).solve(max_iter=2, progress=False)
    searches = searches | {"auto": _search(model, "auto", limits)}
    computed = dict(zip(names, figures, strict=True)) | {"auto": _value(searches["auto"])}
    stars = {name: f"{computed[name]}*" for name, fit in searches.items() if fit.status == "limit"}
    backend = next((name for name in ("scip", "highs") if name in model.solvers()), None)
    reference: dict[str, Any] = {"missing": "pip install pyscipopt"}
    if backend:
        fit = searches[backend] = _search(model, backend, limits)
        reference = reference_of(fit) | {"value": _value(fit)}
    mark, note = judged(_faults(list(searches.values()), exact))
    return Row(f"test {test}", published, computed | stars, mark, note, reference)


def _faults(fits: list[HingeResult], exact: bool) -> dict[str, bool]:
    """What must hold on any instance of the size. A stop at a limit is no fault."""
    least, proved = min(map(_value, fits)), max(fit.lower_bound for fit in fits)
    claimed = [_value(fit) for fit in fits if fit.status == "optimal"]
    return {
        "a fit fails its own check": not all(fit.verify() for fit in fits),
        "a method has a value below another's bound": least < proved - _LAST_DIGIT,
        "a method calls a value optimal that another beats": max(claimed, default=0)
        > least + 2 * _LAST_DIGIT,
        "the paper's fit is exact, and none here is": exact and least > 0,
        "a fit here is exact, and the paper's is not": not exact and least == 0,
    }
