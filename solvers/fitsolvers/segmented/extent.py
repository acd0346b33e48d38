"""How high and how steep a line can be, if it beats the incumbent and keeps to a node's ranges.

A dual solution is feasible only to within rounding, and these say what that rounding can be worth.
Any covariates' part of the fit is taken to be no larger than y.
"""

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.segmented.problem import BestLine


class Extent:
    """The limits of one problem."""

    def __init__(self, best: BestLine) -> None:
        sample = best.sample
        self.best, self.points, self.gaps = best, sample.points, np.diff(sample.points)
        self.top = float(np.abs(np.append(sample.y, sample.forced.y)).max())
        self.lightest = float(sample.plain[sample.plain > 0].min())
        self.before = np.append(0.0, sample.plain.cumsum())[sample.firsts]
        self.ends = np.where(np.isin(self.points[[0, -1]], sample.forced.x), self.top, np.inf)

    def limits(self, first: Indices, last: Indices) -> tuple[float, Floats]:
        """Of the height at the first point, and of each segment's slope from point to point.

        Each breakpoint lies from its `first` point to its `last`. A segment without sure rows runs
        between its neighbours, and may climb that far across the least gap in its reach.
        """
        end, anywhere = len(self.gaps), self._height(self.lightest)
        sure = list(zip([0, *last.tolist()], [*first.tolist(), end], strict=True))
        reach = list(zip([0, *first.tolist()], [*last.tolist(), end], strict=True))
        own = [self._of_line(*pair) for pair in zip(sure, reach, strict=True)]
        heights, slopes = [self.ends[0], *(height for height, _ in own), self.ends[1]], []
        for j, ((a, b), (low, high)) in enumerate(zip(sure, reach, strict=True)):
            height = min(max(heights[j], heights[j + 2]), anywhere)
            run = self.points[b] - self.points[a]
            run = run if run > 0 else self.gaps[max(low - 1, 0) : high + 1].min()
            slopes.append(min(own[j][1], 2 * height / run))
        return min(*heights[:2], anywhere), np.array(slopes)

    def _height(self, weight: float) -> float:
        """Of rows with that weight in all, the line is no higher at one."""
        loss = self.best.sample.loss
        share = self.best.objective / min(loss.slopes) / weight
        return self.top + share ** (1 / loss.degree)

    def _of_line(self, sure: tuple[int, int], reach: tuple[int, int]) -> tuple[float, float]:
        """The height and slope of a segment, from the outer thirds of the points that it holds."""
        (a, b), x, third = sure, self.points, (sure[1] - sure[0] + 1) // 3
        if third < 1:
            return np.inf, np.inf
        weights = self.before[[a + third, b + 1]] - self.before[[a, b + 1 - third]]
        weight = weights.min() if self.best.sample.loss.is_additive else self.lightest
        height = self._height(max(weight, self.lightest))
        slope = 2 * height / (x[b + 1 - third] - x[a + third - 1])
        return height + slope * (x[reach[1]] - x[reach[0]]), slope
