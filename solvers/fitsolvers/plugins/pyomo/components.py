"""The active parts of a pyomo model."""

from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

from fitsolvers.errors import InputError, UnsupportedError

_PASSIVE = {"Block", "Var", "Param", "Set", "RangeSet", "SetOf", "Expression", "Suffix", "Port"}
_PASSIVE |= {"BuildAction", "BuildCheck", "ExternalFunction", "BooleanVar"}


class Parts(NamedTuple):
    """`sense` is 1 to minimise and −1 to maximise."""

    objective: Any
    sense: int
    constraints: list[Any]
    complementarities: list[Any]


def active_parts(model: pyo.Block) -> Parts:
    """Refuses every other kind of component that would bear on the solution."""
    if not model.is_constructed():
        raise InputError("the model is abstract; call create_instance first")
    found: dict[type, list[Any]] = {pyo.Constraint: [], pyo.Objective: [], Complementarity: []}
    for block in model.block_data_objects(active=True, descend_into=(pyo.Block, Complementarity)):
        if isinstance(block, ComplementarityData):  # a transformation changes the ctype
            found[Complementarity].append(block)
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            if kind in (pyo.Constraint, pyo.Objective):
                found[kind] += [each for each in component.values() if each.active]
            elif kind is not Complementarity and kind.__name__ not in _PASSIVE:
                raise UnsupportedError(f"the {kind.__name__} {component.name} is not supported")
    objectives = found[pyo.Objective]
    if len(objectives) > 1:
        raise UnsupportedError(f"the model has {len(objectives)} active objectives; keep one")
    objective = objectives[0] if objectives else None
    sense = -1 if objective is not None and objective.sense == pyo.maximize else 1
    return Parts(objective, sense, found[pyo.Constraint], found[Complementarity])


def require_continuous(variable: Any) -> None:
    """Refuse a variable that is not."""
    if not variable.is_continuous():
        raise UnsupportedError(f"the variable {variable.name} is integer or binary")
