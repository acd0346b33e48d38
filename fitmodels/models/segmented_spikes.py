"""Finds segments that a broken line spends on a single row."""

import numpy as np

from fitmodels.functions.segments import Segments
from fitsolvers.arrays import Floats

_ROWS_TO_A_SEGMENT = 4
"""With fewer, any line follows single rows."""
_ONE_ROW = 0.8
"""A peak is a spike if one row holds this share of its squared heights."""
_VISIBLE = 1e-6
"""A share of the line's range, below which a peak is the rounding of a spare breakpoint."""


def spike_of(f: Segments, x: Floats, continuous: bool) -> int | None:
    """The first row for which two segments rise and fall, or for which the line jumps twice."""
    if len(x) < _ROWS_TO_A_SEGMENT * len(f.starts) or len(f.starts) < 3:
        return None
    order = np.argsort(x, kind="stable")
    x, ends = x[order], np.append(f.starts, x.max())
    rise, edges = f.rise(x[:, None]), np.append(np.searchsorted(x, f.starts), len(x))
    bends = np.r_[0.0, np.diff(f.slopes), 0.0]
    for j in range(1, len(f.starts) - (not continuous)):
        if continuous:
            if (bends[j] * bends[[j - 1, j + 1]] > 0).any():
                continue  # a corner, after which the line does not come back
            rows, feet = slice(edges[j - 1], edges[j + 1]), ends[[j - 1, j + 1]]
        else:
            rows, feet = slice(edges[j], edges[j + 1]), x[[edges[j] - 1, edges[j + 1]]]
        squares = (rise[rows] - np.interp(x[rows], feet, f.rise(feet[:, None]))) ** 2
        top = squares.max(initial=0.0)
        if top > max(_ONE_ROW * squares.sum(), (_VISIBLE * np.ptp(rise)) ** 2):
            return int(order[rows][squares.argmax()])
    return None
