"""Arrays, sparse matrices and non-finite numbers in strict JSON, to the last bit."""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_MOST_LISTED = 200
_LONGEST_EMPTY = 10**7
"""An array without entries, such as the X of a fit without features, may claim any other side."""


def encode(value: Any) -> Any:
    """What `json` can write."""
    if isinstance(value, np.ndarray):
        array = value.astype(_TYPES[value.dtype.kind], copy=False)
        # The order in memory decides the order of a product's sums, and so its last bit.
        order = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        flat = array.ravel(order)  # type: ignore[arg-type]
        listed = flat.size <= _MOST_LISTED and np.isfinite(flat).all()
        entries = flat.tolist() if listed else base64.b64encode(flat.tobytes()).decode()
        return {
            "$array": entries,
            "type": array.dtype.str,
            "shape": list(array.shape),
            "order": order,
        }
    if hasattr(value, "tocsr"):
        matrix = value.tocsr()
        parts = {"entries": matrix.data, "columns": matrix.indices, "starts": matrix.indptr}
        return {"$sparse": encode(parts), "shape": encode(matrix.shape)}
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value


def decode(value: Any) -> Any:
    """The inverse of `encode`, with lists for tuples."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(value["$float"])
    if "$sparse" in value:
        return _sparse(value["shape"], **decode(value["$sparse"]))
    if "$array" not in value:
        return {key: decode(item) for key, item in value.items()}
    entries, kind = value["$array"], _TYPES[value["type"][1]]
    if isinstance(entries, str):
        entries = np.frombuffer(base64.b64decode(entries, validate=True), kind)
    if max(value["shape"], default=0) > max(len(entries), _LONGEST_EMPTY):
        raise ValueError("an array's shape does not match its entries")
    return np.array(entries, kind).reshape(value["shape"], order=value["order"])


def _sparse(shape: list[int], entries: Any, columns: Any, starts: Any) -> Any:
    """Checked in full, since sparse arithmetic trusts its indices."""
    from scipy import sparse

    rows, width = shape
    if (entries.dtype.kind, columns.dtype.kind, starts.dtype.kind) != ("f", "i", "i"):
        raise ValueError("a sparse matrix has parts of the wrong type")
    if width > _LONGEST_EMPTY or (np.diff(starts) < 0).any() or starts[-1] != len(entries):
        raise ValueError("a sparse matrix's shape does not match its entries")
    matrix = sparse.csr_array((entries, columns, starts), (rows, width))
    matrix.check_format(full_check=True)
    return matrix
