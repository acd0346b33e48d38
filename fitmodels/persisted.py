"""Decides whether Dask data frames that were persisted apart still have their rows paired.

Persisting forgets a shuffle, and each selection may have had its own. Two kinds of evidence
survive. A key's name begins with the first step of its fused chain of tasks, and no chain crosses
a shuffle: one that begins at a reader has had none. And labels that tell the rows apart travel with
them. Known divisions prove nothing alone, since `set_index` leaves ties in any order.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import dask
import numpy as np

from fitsolvers.errors import InputError

_READER = re.compile("(frompandas|read|read_csv|read_parquet)-")
"""The first step of a frame that comes straight from memory or from files."""
_LABELS_KEPT = 10_000
"""Of each partition, the smallest labels: a numbering that restarts in each repeats these first."""
_BASE = 0x9E3779B97F4A7C15
"""Odd, so that no power of it vanishes in 64 bits."""
_MODULUS = 2**64


class _Labels(NamedTuple):
    """What a partition's index shows. ``numbers`` is None unless it may be a mere numbering."""

    rows: int
    digest: int
    unique: bool
    numbers: np.ndarray | None


def require_paired_if_persisted(frames: Mapping[str, Any]) -> None:
    """Refuse frames that were persisted apart, unless one of three things pairs their rows.

    1. Each comes straight from `from_pandas`, `read_csv` or `read_parquet`.
    2. One does, and their indexes match row for row.
    3. Their indexes match row for row, and tell the rows apart, as the numbering from zero that a
       merge leaves in each partition does not.
    """
    sources = {name: own for name, frame in frames.items() if (own := _sources(frame))}
    if not sources or set.intersection(*sources.values()):
        return
    read = [all(map(_READER.match, own)) for own in sources.values()]
    if all(read):
        return
    persisted = [frames[name] for name in sources]
    parts = (frame.to_delayed(optimize_graph=False) for frame in persisted)
    indexes = dask.compute(*([dask.delayed(_labels)(part) for part in own] for own in parts))
    known = all(frame.known_divisions for frame in persisted)
    if len(set(map(_digest, indexes))) > 1:
        reason = "their indexes differ"
    elif any(read) or all(_tell_rows_apart(index, known) for index in indexes):
        return
    else:
        reason = "their index does not tell the rows apart"
    raise InputError(
        f"the rows of {', '.join(sources)} cannot be paired: they were persisted apart, which "
        f"hides any shuffle (as in set_index, sort_values or merge), and {reason}; persist one "
        "Dask data frame, as in rows = rows.persist(), then select X, y and the weights from it"
    )


def _sources(frame: Any) -> set[str]:
    """The names of the persisted frames that give it its rows: not of a smaller one joined on."""
    steps = [step for step in frame.expr.walk() if type(step).__name__ == "FromGraph" and step.ndim]
    most = max((step.npartitions for step in steps), default=0)
    return {step._name for step in steps if step.npartitions == most}


def _labels(part: Any) -> _Labels:
    from pandas.util import hash_pandas_object

    index, numbers = part.index, None
    if index.name is None and index.dtype.kind in "iu":
        numbers = np.sort(index.to_numpy())[:_LABELS_KEPT].copy()
    powers = np.full(len(index), _BASE, np.uint64).cumprod()
    digest = int(hash_pandas_object(index).to_numpy() @ powers)
    return _Labels(len(index), digest, index.is_unique, numbers)


def _digest(parts: list[_Labels]) -> tuple[int, int]:
    """The number of rows, and Σ hash(label i) · base^i, wherever the partitions are cut."""
    rows = digest = 0
    for part in parts:
        digest += part.digest * pow(_BASE, rows, _MODULUS)
        rows += part.rows
    return rows, digest % _MODULUS


def _tell_rows_apart(parts: list[_Labels], known_divisions: bool) -> bool:
    """Whether the labels are unique in each partition, and no merge can have made them."""
    if not all(part.unique for part in parts):
        return False
    numbers = [part.numbers for part in parts if part.numbers is not None]
    if known_divisions or not numbers:
        return True
    together = np.concatenate(numbers)
    several = sum(len(own) > 0 for own in numbers) > 1
    return several and len(np.unique(together)) == len(together)
