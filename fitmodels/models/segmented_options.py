"""Checks the options of a broken line."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.inputs import Features, days_or_numbers
from fitsolvers.arrays import Floats
from fitsolvers.errors import InfeasibleError, InputError
from fitsolvers.options import one_of


def checked_column(along: Any, features: Features) -> int:
    """The place of the column in which the line breaks."""
    names, count = features.names, features.count
    if along is None and count != 1:
        raise InputError(
            f"x must be one column, got {count}; name the one in which the line breaks with "
            "along=, and the others enter linearly"
        )
    if isinstance(along, str) and along in names:
        return names.index(along)
    if isinstance(along, Integral) and not isinstance(along, bool) and -count <= int(along) < count:
        return int(along) % count
    if along is not None:
        listed = ", ".join(names[:20]) + (", ..." if count > 20 else "")
        raise InputError(
            f"along={along!r} is not the name or place of a column; there are {listed}"
        )
    return 0


def checked_error(max_error: Any) -> float:
    """A finite number that is not negative."""
    is_number = isinstance(max_error, Real) and not isinstance(max_error, bool)
    if not (is_number and 0 <= float(max_error) < np.inf):
        raise InputError(f"max_error must be a finite number of at least 0, got {max_error!r}")
    return float(max_error)


def checked_points(through: Any, axis: Features) -> Floats:
    """Of shape (points, 2), in order, each once. `axis` describes x."""
    try:
        pairs = through.to_numpy(object) if hasattr(through, "columns") else list(through)
        if len(pairs) and not np.ndim(pairs[0]):
            pairs = [pairs]
        at, values = [x for x, _ in pairs], [y for _, y in pairs]
    except (TypeError, ValueError):
        raise InputError(f"through must be a list of (x, y) pairs, got {through!r}") from None
    x, (y, times) = _values_of_x(at, "through", axis), days_or_numbers(values, "through")
    if len(x) != len(at) or y.shape != x.shape or (times and not axis.target_is_duration):
        raise InputError(f"through must be a list of (x, y) pairs, got {through!r}")
    points = np.unique(np.column_stack([x, y]), axis=0)
    if (tied := np.diff(points[:, 0]) == 0).any():
        place = _shown(points[tied.argmax(), 0], axis, x)
        raise InfeasibleError(f"through has two values at x = {place}")
    return points


def checked_breakpoints(breakpoints: ArrayLike, axis: Features, x: Floats) -> Floats:
    """In order, and inside the range of x."""
    knots = np.sort(_values_of_x(breakpoints, "breakpoints", axis))
    if (outside := (knots <= x.min()) | (knots >= x.max())).any():
        knot, low, high = (_shown(v, axis, x) for v in (knots[outside][0], x.min(), x.max()))
        raise InputError(
            f"the breakpoint {knot} is not inside the range of x, {low} to {high}; "
            "give the interior ones only"
        )
    if not np.diff(knots).all():
        raise InputError("a breakpoint is given twice")
    return knots


def _values_of_x(values: ArrayLike, name: str, axis: Features) -> Floats:
    given, clocks = days_or_numbers(values, name, axis.clocks)
    axis.require_kinds(clocks, name)
    return given.ravel()


def _shown(value: float, axis: Features, among: Floats) -> str:
    return text.cell(axis.show(value, among), 15).strip()


def checked_slopes(given: Any, monotone: str | None, segments: int, choose: bool) -> Floats:
    """Of shape (segments, 2), infinite where there is none."""
    try:
        pairs = np.array((None, None) if given is None else given, object)
        limits = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs).astype(float)
    except (TypeError, ValueError):
        pairs = limits = np.empty(0)
    if pairs.shape != (2,) and (choose or pairs.shape != (segments, 2)):
        each = "" if choose else f", or {segments} such pairs"
        raise InputError(f"slope_bounds must be one (low, high) pair{each}, got {given!r}")
    allowed = {None: (-np.inf, np.inf), "increasing": (0, np.inf), "decreasing": (-np.inf, 0)}
    low, high = allowed[one_of("monotone", monotone, allowed)]
    limits = np.broadcast_to(limits, (segments, 2)).clip([low, -np.inf], [np.inf, high])
    possible = (limits[:, 0] <= limits[:, 1]) & (limits[:, 0] < np.inf) & (limits[:, 1] > -np.inf)
    if not possible.all():
        raise InputError(f"slope_bounds and monotone leave segment {possible.argmin()} no slope")
    return limits
