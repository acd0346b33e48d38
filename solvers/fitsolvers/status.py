"""The one rule that turns an objective and a bound into a status."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from fitsolvers.budget import Budget
from fitsolvers.tolerances import CONVEX_TOL, SMALLEST

SEARCH_SECONDS = 60.0


class Status(StrEnum):
    """How much is known about a fit."""

    OPTIMAL = "optimal"
    """Feasible, and proved to be within the tolerance of the optimum."""
    LOCAL = "local"
    """A method that promises no proof ran to its end."""
    LIMIT = "limit"
    """Stopped by time, iterations or Ctrl-C."""
    INACCURATE = "inaccurate"
    """The solver finished, but the proof or the feasibility check did not hold."""

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What a solver says of the point it returns.

    Attributes
    ----------
    method : str
        The algorithm that ran.
    lower_bound : float
        Proved, up to rounding.
    floor : float
        The least denominator of the gap.
    heuristic : bool
        Whether the method may end, by its own rule, without a proof.
    feasible : bool
        Whether the point passed the check of the constraints.
    doubt : str
        Why the proof may not close, if the solver knows.
    notice : str
        A warning to give whatever the status, unless that is optimal.
    statistics : mapping
        The method's own counts and findings.
    """

    method: str
    lower_bound: float
    floor: float
    heuristic: bool = False
    feasible: bool = True
    doubt: str = ""
    notice: str = ""
    statistics: Mapping[str, Any] = field(default_factory=dict)


class Verdict(NamedTuple):
    """A claim held against the recomputed objective. ``warning`` is empty if none is due."""

    status: Status
    lower_bound: float
    gap: float
    warning: str


def relative_gap(objective: float, lower_bound: float, floor: float) -> float:
    """(objective − lower_bound) / max(|objective|, floor)."""
    return (objective - lower_bound) / max(abs(objective), floor, SMALLEST)


def judge(claim: Claim, objective: float, budget: Budget) -> Verdict:
    """Give the status. An objective well below the bound shows that the point is not feasible."""
    gap = relative_gap(objective, claim.lower_bound, claim.floor)
    feasible = claim.feasible and gap >= -max(budget.tol, CONVEX_TOL)
    bound, gap = min(claim.lower_bound, objective), max(gap, 0.0)
    if feasible and gap <= budget.tol:
        return Verdict(Status.OPTIMAL, bound, gap, "")
    finding = f"the gap is {gap:.2g} (tol={budget.tol:g})" if feasible else "it is not feasible"
    if cause := budget.stopped_by or budget.cut_short:
        return Verdict(
            Status.LIMIT, bound, gap, _joined(f"stopped by {cause}: {finding}", claim.notice)
        )
    if claim.heuristic and feasible:
        return Verdict(Status.LOCAL, bound, gap, claim.notice)
    warning = f"the fit by {claim.method} is not proved optimal: {finding}"
    return Verdict(Status.INACCURATE, bound, gap, _joined(warning, claim.doubt, claim.notice))


def _joined(*clauses: str) -> str:
    return "; ".join(filter(None, clauses))
