"""Keeps the rows of several Dask collections paired.

The order of the rows within a shuffled partition differs from one run of the shuffle to the next,
and Dask's optimiser gives each selection of columns a shuffle of its own. So data frames become
arrays on one graph in which they share their shuffles, and arrays that do not are refused.
"""

import re
from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from fitsolvers.errors import InputError

Arrays = dict[str, da.Array]
"""X, y and any weights, by name."""

_SHUFFLE_TASK = re.compile(
    "(disk|task|simple|p2p)shuffle|hashjoinp2p|shuffle-(partition|transfer)|hash-join-transfer"
)
"""In the keys of a data frame's shuffle. An array's own shuffles keep a stated order."""
_MOVES_ROWS = re.compile("Shuffle|P2P|Repartition")
"""In the names of the steps whose result may depend on which columns are selected."""
_REMEDY = (
    "select X, y and the weights from one Dask data frame, after its last shuffle, and pass them "
    "unconverted; or convert one frame to an array, and slice that"
)


def frames_as_arrays(frames: Mapping[str, Any], repeatable: bool) -> Arrays:
    """Float arrays on one graph. If `repeatable`, each computation gives the same row order."""
    for name, frame in frames.items():
        kinds = dict(frame.dtypes) if frame.ndim == 2 else {frame.name: frame.dtype}
        if wrong := [column for column, kind in kinds.items() if kind.kind not in "fiub"]:
            raise InputError(f"{name} has the column {wrong[0]!r}, which does not hold numbers")
    with dask.config.set({"dataframe.shuffle.method": "tasks"} if repeatable else {}):
        stated = {name: frame.astype(float).expr for name, frame in frames.items()}
        plans = {name: plan.lower_completely() for name, plan in stated.items()}
        steps = (type(step).__name__ for plan in plans.values() for step in plan.walk())
        if not any(map(_MOVES_ROWS.search, steps)):  # then read only the columns that are used
            plans = {name: plan.simplify().lower_completely() for name, plan in stated.items()}
    tasks: dict[Any, Any] = {}
    for plan in plans.values():
        tasks.update(plan.__dask_graph__())
    keys = {name: plan.__dask_keys__() for name, plan in plans.items()}
    source = f"rows-{tokenize(keys)}"
    shared = cull(tasks, list(flatten(list(keys.values()))))[0]
    arrays = {}
    for name, parts in keys.items():
        label, columns = f"{name}-of-{source}", frames[name].shape[1:]
        beside = keys["X"] if len(keys.get("X", ())) == len(parts) else parts
        layer = {
            (label, i, *(0 for _ in columns)): (_values, part, other)
            for i, (part, other) in enumerate(zip(parts, beside, strict=True))
        }
        graph = HighLevelGraph({source: shared, label: layer}, {source: set(), label: {source}})
        chunks = ((np.nan,) * len(parts), *((count,) for count in columns))
        arrays[name] = da.Array(graph, label, chunks, dtype=float)
    return arrays


def _values(part: Any, beside: Any) -> np.ndarray:
    """A partition's numbers. Its index may show a shuffle that has left no trace in the graph."""
    own, other = part.index, beside.index
    if len(own) == len(other) and not own.equals(other) and own.isin(other).all():
        raise InputError(f"X lists its rows in another order than y or the weights; {_REMEDY}")
    return part.to_numpy()


def require_paired(arrays: Arrays) -> bool:
    """Refuse arrays that come from different shuffles. Returns whether there is a shuffle."""
    shuffles = {
        name: {key for key in tasks if _SHUFFLE_TASK.search(_label(key))}
        for name, tasks in _dependencies(arrays).items()
    }
    for name, own in shuffles.items():
        if own != shuffles["X"]:
            raise InputError(
                f"the rows of X and {name} cannot be paired: they do not come from the same "
                f"shuffle (as in set_index, sort_values or merge), whose order varies; {_REMEDY}"
            )
    return bool(shuffles["X"])


def have_one_source(arrays: Arrays) -> bool:
    """Whether all are computed from the same first tasks."""
    sources = [
        {key for key, needs in tasks.items() if not needs}
        for tasks in _dependencies(arrays).values()
    ]
    return all(own == sources[0] for own in sources)


def _dependencies(arrays: Arrays) -> dict[str, dict[Any, Any]]:
    """For each array, the tasks that it needs in the joint graph, with those that each needs."""
    tasks: dict[Any, Any] = {}
    for array in arrays.values():
        tasks.update(array.__dask_graph__())
    return {name: cull(tasks, list(flatten(a.__dask_keys__())))[1] for name, a in arrays.items()}


def _label(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)
