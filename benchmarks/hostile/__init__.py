"""A seeded sweep of small hostile problems over every model, against exact optima.

``python -m benchmarks.hostile [CASES] [FAMILY ...]`` runs it, and lists the seeds of any faults.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import fitmodels as fm
from benchmarks.hostile.cases import FAMILIES, Case, typical

CASES = 100_000
FAULTS = ("false optimal", "bound too high", "fails verify", "foreign exception")
_ROUNDING = 1e-9
"""The share by which a bound may exceed the optimum: a tenth of the finest default tolerance."""
_EXACT = 1e-12
"""A residual below this share of its own y, or of a typical one, counts as none."""


def outcome(family: Callable[[np.random.Generator], Case], seed: int) -> str:
    """One of `FAULTS`; or else the status, or "refused" for one of the package's own errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", fm.FitWarning)
        try:
            case = family(np.random.default_rng(seed))
            fit = case.model.solve(case.solver, max_iter=3000, progress=False)
            verified = fit.status != "optimal" or bool(fit.verify())
        except fm.FitError:
            return "refused"
        except Exception:  # noqa: BLE001  # that is what is counted
            return "foreign exception"
    if "dependence" in fit.statistics:  # it says that its bound is not for the very last bits
        return "last bits" if verified else "fails verify"
    optimum = float(case.optimum(fit))
    if fit.lower_bound > optimum + _ROUNDING * abs(optimum) + case.slack:
        excused = case.last_bits and verified and "collinear_rows" in fit.statistics
        return "last bits" if excused else "bound too high"
    allowed = 1.1 * fit.tol * abs(optimum) + case.slack
    off = not optimum - allowed - _last_digit(fit) <= fit.objective <= optimum + allowed
    if fit.status == "optimal" and off and not _is_exact(fit):
        return "false optimal"
    return str(fit.status) if verified else "fails verify"


def _last_digit(fit: Any) -> float:
    """The loss of one rounding of each y, by which an objective in floats can fall short."""
    data = getattr(fit.model, "data", None)
    return 0.0 if data is None else fit.model.loss(np.spacing(np.abs(data.y)), data.weights)


def _is_exact(fit: Any) -> bool:
    """Whether every row is met to its own rounding, which beside a huge y is still a large loss."""
    if not hasattr(fit.model, "data") or isinstance(fit.model, fm.ConvexSpline):
        return False
    counted = fit.model.data.w > 0
    y = fit.model.data.y[counted]
    return bool((np.abs(fit.residuals[counted]) <= _EXACT * (np.abs(y) + 2 * typical(y))).all())


def table(cases: int = CASES, only: Sequence[str] = ()) -> Iterator[str]:
    """The rows of a Markdown table, with the count of each outcome for each family."""
    columns = ("optimal", "inaccurate", "local", "limit", "refused", "last bits", *FAULTS)
    yield f"| Family | Cases | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 2) + "|"
    total, faults = Counter[str](), []

    def row(name: str, counts: Counter[str]) -> str:
        cells = {name: f"{counts[name]:,}" for name in columns}
        cells["inaccurate"] += f" ({counts['inaccurate'] / counts.total():.1%})"
        return f"| {name} | {counts.total():,} | {' | '.join(cells.values())} |"

    with Parallel(-1) as parallel:
        for family, share in FAMILIES.items():
            if not only or family.__name__ in only:
                found = parallel(delayed(outcome)(family, s) for s in range(cases * share // 100))
                total.update(found)
                for fault in set(found) & set(FAULTS):
                    seeds = [seed for seed, own in enumerate(found) if own == fault]
                    faults.append(f"{family.__name__}, {fault}: seeds {seeds[:12]}")
                yield row(family.__name__.replace("_", " "), Counter(found))
    yield row("all", total)
    yield from faults
