"""What a saved fit may hold, so that a damaged file is refused before it costs time or memory."""

import os
from pathlib import Path
from typing import Any

from fitmodels.inputs import Features
from fitsolvers.arrays import require_memory
from fitsolvers.errors import InputError

LARGEST_FILE = 4 * 10**9
"""In bytes: about 350 million numbers."""
DEEPEST = 32
"""Lists and objects within one another. A saved fit has about ten."""
MOST_FEATURES = 1_000_000
"""Far beyond what can be fitted, and few enough to be named in a second."""
_BLOCK = 1 << 24


def read_within_limit(path: str | os.PathLike[str]) -> bytearray:
    """In blocks, since a pipe does not tell its size."""
    content = bytearray()
    with Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while size <= LARGEST_FILE:
            require_memory(size / 2, f"loading {path}", "save it with data=False")
            if not (block := file.read(_BLOCK)):
                return content
            content += block
            size = max(size, len(content))
    raise InputError(f"{path} is too large for a saved fit; the limit is {LARGEST_FILE:,} bytes")


def check_depth(document: Any, path: str | os.PathLike[str]) -> None:
    """Level by level, and so without recursion."""
    level = [document]
    for _ in range(DEEPEST):
        parts = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for part in parts for item in part if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{path} is nested too deeply for a saved fit; the limit is {DEEPEST}")


def check_features(features: Features, rows: dict[str, Any] | None) -> None:
    """Raises `ValueError` unless the columns' count agrees with all that refers to it."""
    count, labels = features.count, features.labels
    if type(count) is not int or not 0 <= count <= MOST_FEATURES:
        raise ValueError(f"it must have from 0 to {MOST_FEATURES:,} features")
    texts = [*(labels or ()), features.target, *(zone for _, zone in features.zones)]
    if (labels and len(labels) != count) or not all(isinstance(each, str) for each in texts):
        raise ValueError("the names do not match the features")
    if not all(type(j) is int and 0 <= j < count for j in features.clocks):
        raise ValueError("a column of times is none of the features")
    if rows and rows["X"].shape != (len(rows["y"]), count):
        raise ValueError("the data does not match the features")
