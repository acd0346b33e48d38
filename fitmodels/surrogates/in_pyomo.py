"""A piecewise-linear fit as a pyomo block."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

from fitmodels.functions.segments import Segments, adjusted
from fitmodels.models.quantiles import MultiQuantileResult
from fitmodels.result import Fit
from fitmodels.surrogates.pieces import Term, has_jumps, linear_part, terms
from fitmodels.surrogates.ranges import largest, range_of
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.options import one_of


def as_pyomo(fit: Fit, x: Any, form: str) -> pyo.Block:
    """See `Fit.as_pyomo`."""
    binary = one_of("form", form, ("binary", "complementarity")) == "binary"
    inputs, parts = _inputs(fit, x), terms(fit.function)
    if isinstance(fit, MultiQuantileResult):
        return _quantiles(fit, inputs)
    if parts is None and not has_jumps(fit.function):
        raise UnsupportedError("this fit is not piecewise linear")
    if parts is None and not binary:
        raise UnsupportedError("this fit jumps, which need form='binary'")
    block = pyo.Block(concrete=True)
    block.y, block.links = pyo.Var(), pyo.ConstraintList()
    block.choice = pyo.VarList(within=pyo.Binary if binary else pyo.NonNegativeReals)
    block.part = pyo.VarList()
    if parts is None:
        f = adjusted(fit.function)
        linear = _maximum(block, linear_part(f), inputs, binary)
        block.links.add(block.y == _segments(block, f.line, inputs[f.along]) + linear)
        return block
    if not binary:
        block.touch = ComplementarityList()
    block.links.add(block.y == sum(t.sign * _maximum(block, t, inputs, binary) for t in parts))
    return block


def _quantiles(fit: MultiQuantileResult, inputs: list[Any]) -> pyo.Block:
    block, f, levels = pyo.Block(concrete=True), fit.function, fit.quantiles.tolist()
    block.y, block.links = pyo.Var(levels), pyo.ConstraintList()
    for level, coef, offset in zip(levels, f.coef, f.level + f.offset, strict=True):
        plane = Term(1.0, coef[None], offset[None], f.origin)
        block.links.add(block.y[level] == _maximum(block, plane, inputs, False))
    return block


def _inputs(fit: Fit, x: Any) -> list[Any]:
    names = fit.feature_names
    if isinstance(x, Mapping) or (hasattr(x, "is_indexed") and x.is_indexed()):
        x = [x[name] for name in names] if set(names) <= set(x) else list(x.values())
    inputs = list(x) if isinstance(x, list | tuple | np.ndarray) else [x]
    if len(inputs) != len(names):
        raise InputError(
            f"x must have {len(names)} entries, for {list(names)}; it has {len(inputs)}"
        )
    return inputs


def _maximum(block: pyo.Block, term: Term, inputs: list[Any], binary: bool) -> Any:
    centred = [x - float(origin) for x, origin in zip(inputs, term.origin, strict=True)]
    planes = [
        offset + sum(a * x for a, x in zip(coef, centred, strict=True))
        for coef, offset in zip(term.coef.tolist(), term.offset.tolist(), strict=True)
    ]
    if len(planes) == 1:
        return planes[0]
    top, choices = block.part.add(), [block.choice.add() for _ in planes]
    block.links.add(sum(choices) == 1)
    ends = [range_of(x) for x in inputs] if binary else None
    for j, (plane, choice) in enumerate(zip(planes, choices, strict=True)):
        if ends is None:
            block.touch.add(complements(top - plane >= 0, choice >= 0))
            continue
        leads = (
            float(offset - term.offset[j])
            + _greatest((coef - term.coef[j]).tolist(), ends, term.origin.tolist())
            for coef, offset in zip(term.coef, term.offset, strict=True)
        )
        block.links.add(top >= plane)
        block.links.add(top <= plane + largest(leads) * (1 - choice))
    return top


def _greatest(slopes: list[float], ends: list[tuple[Any, Any]], origin: list[float]) -> Any:
    """The greatest value on a box of a plane through the origin."""
    return sum(
        a * ((high if a > 0 else low) - centre)
        for a, (low, high), centre in zip(slopes, ends, origin, strict=True)
    )


def _segments(block: pyo.Block, f: Segments, x: Any) -> Any:
    """One segment is chosen. At a jump the block allows both values."""
    first, last = range_of(x)
    breakpoints = f.starts[1:].tolist()
    place = 0
    value = 0
    choices = []
    for j, (start, height, slope) in enumerate(
        np.transpose([f.starts, f.heights, f.slopes]).tolist()
    ):
        low = largest([first, breakpoints[j - 1]]) if j else first
        high = -largest([-last, -breakpoints[j]]) if j < len(breakpoints) else last
        # Where parameters leave a segment no length, its two limits rule out its choice.
        if not pyo.is_constant(high - low) or low <= high:
            choices.append(choice := block.choice.add())
            step = block.part.add()
            block.links.add(step >= (low - start) * choice)
            block.links.add(step <= (high - start) * choice)
            place += (start - first) * choice + step
            value += height * choice + slope * step
    block.links.add(sum(choices) == 1)
    block.links.add(x - first == place)
    return value + f.level
