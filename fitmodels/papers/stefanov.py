"""Stefanov's Tables 1 to 8: subgradients for L1 and L∞, and steepest descent for l2."""

from functools import partial
from typing import Any

import numpy as np

from fitmodels.models.linear import LinearFit
from fitmodels.papers.report import NOT_REPRODUCIBLE, Limits, Plan, Row, judged, rough

_RUNS = 30
_TABLES = {
    # Our rows and unknowns; then the printed iterations and seconds for l1, linf and l2.
    1: (100, 5, "101 0.00045", "98 0.00055", "97 0.00035"),
    2: (50, 4, "103 0.00037", "103 0.000375", "96 0.00038"),
    3: (20, 3, "100 0.00015", "105 0.00017", "82 0.00006"),
    4: (50, 5, "100 0.00065", "104 0.0018", "108 0.0019"),
    5: (200, 20, "108 0.0048", "118 0.0051", "111 0.0049"),
    6: (100, 10, "102 0.00375", "119 0.0039", "101 0.0037"),
    7: (6, 3, "101 0.00135", "", "106 0.0019"),
    8: (6, 4, "101 0.0011", "84 0.0008", "18 0.00165"),
}
_SOLUTIONS = {
    7: "l1 (1.27, 2.21, −0.22) with 25.4635; l2 (7.904, 1.986, −0.97) with 12.9625",
    8: "l1 (0.3945, 0.4016, 0.3946, 0.2107); linf (0.4999 three times, 0.500); "
    "l2 (0.4261 three times, 0.3780)",
}
_FITS = (1, 2, 3, 7)
_AGREEMENT = 1e-6
"""Our optimum and the reference's must be this close: the accuracy that OSQP can be held to."""
_HUNDRED_STEPS = (
    "steps of 1/k end after about 100 iterations on any data, however far the optimum is"
)


def plans() -> list[Plan]:
    """One for each table."""
    found = []
    for number, (rows, unknowns, *printed) in _TABLES.items():
        kind = "weighted polynomial fits" if number in _FITS else "overdetermined systems"
        protocol = (
            f"{_RUNS} random {kind} of {rows} rows and {unknowns} unknowns; the paper's sizes and "
            "data are lost. Each method stops after a step under 0.01. Means of iterations and "
            "seconds; the excess over the proved optimum is a median, and the reference shows its "
            "largest distance from that optimum."
        )
        pairs = zip(("l1", "linf", "l2"), printed, strict=True)
        jobs = [partial(_method, number, loss, figures) for loss, figures in pairs if figures]
        if number in _SOLUTIONS:
            jobs.append(partial(_solutions, number))
        found.append(Plan(f"Table {number}", protocol, jobs))
    return found


def _model(number: int, run: int, loss: str) -> LinearFit:
    (rows, unknowns, *_), rng = _TABLES[number], np.random.default_rng([number, run])
    if number in _FITS:
        A, weights = np.vander(rng.uniform(-1, 1, rows), unknowns), rng.uniform(0.5, 1.5, rows)
    else:
        A, weights = rng.uniform(-1, 1, (rows, unknowns)), None
    y = A @ rng.uniform(-1, 1, unknowns) + 0.2 * rng.standard_normal(rows)
    return LinearFit(A, y, loss=loss, weights=weights, intercept=False)


def _method(number: int, loss: str, printed: str, _: Limits) -> Row:
    solver, backend = ("gradient", "osqp") if loss == "l2" else ("subgradient", "highs")
    options: dict[str, Any] = {"standardize": False} if loss == "l2" else {"steps": "paper"}
    figures = []
    for run in range(-1, _RUNS):  # the first loads the solvers, and is not counted
        model = _model(number, max(run, 0), loss)
        fit, optimum = model.solve(solver, step_tol=0.01, **options), model.solve().objective
        distance = abs(model.solve(backend).objective / optimum - 1)
        start = model.loss(model.data.y, model.data.weights)
        excesses = fit.objective / optimum - 1, start / optimum - 1
        figures.append((fit.iterations, fit.solve_time, *excesses, distance))
    iterations, seconds, excess, first_excess, distances = np.transpose(figures[1:])
    means = {
        "iterations": iterations.mean(),
        "seconds": seconds.mean(),
        "excess": np.median(excess),
    }
    faults = {
        "the reference finds another optimum": distances.max() > _AGREEMENT,
        "the method ends below the optimum": excess.min() < -_AGREEMENT,
        "the method stays nearer its start than the optimum": np.median(excess / first_excess)
        > 0.5,
        "the count of iterations is not the paper's 80 to 120": loss != "l2"
        and not 80 <= iterations.mean() <= 120,
    }
    return Row(
        f"{solver}, {loss}",
        dict(zip(("iterations", "seconds"), printed.split(), strict=True)),
        {name: rough(value) for name, value in means.items()},
        *judged(faults, "" if loss == "l2" else _HUNDRED_STEPS),
        {"solver": backend, "distance": rough(distances.max())},
    )


def _solutions(number: int, _: Limits) -> Row:
    note = f"the data of the printed solutions is lost. They are {_SOLUTIONS[number]}"
    return Row("solutions", {}, {}, NOT_REPRODUCIBLE, note)
