"""The likelihood of a broken line under Student's t errors, by which sizes are compared.

A row with weight w and residual r has the square s = w r². With ν degrees of freedom and scale σ,
the deviance is Σ ln σ² + (ν + 1) ln(1 + s / (ν σ²)), so a far row costs only its logarithm. Least
squares with the weights w / (ν + s / σ²) never raises it: that is the EM algorithm.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.losses import Squares
from fitsolvers.scales import gap_floor
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.problem import Line, Rules, Sample

_FREEDOM = 4
"""ν. The scale withstands wild rows up to a share of 1 / (ν + 1), and normal noise loses little."""
_MOST_TILT = 5.0
"""The most that one side outweighs the other. At 2 ν + 1, σ would vanish above all the rows."""
_ROWS_PER_TILT = 40
"""Nor is the tilt above the rows over this, or a handful of them would decide. By simulation."""
_EXACT_FIT = 1e-6
"""Sums of squares below this share of the gap's floor are equal: rounding must not choose."""
_LEAST_SHARE = 1e-100
"""Of a row's weight, and of the variance, so that neither vanishes. It is beneath any data."""
_LARGE_TIE = 0.1
"""Of all rows. One wild row moves the mean of so many too little to pay for a breakpoint."""
_HEAVY = 2.0
"""A mean square above this many σ² is a sign of heavy tails. Normal noise has about 1.45."""
_CLIP = 4.0
"""In σ. Normal noise passes it in one row of a thousand."""
_SETTLED = 0.05
"""A change of the deviance that ends an iteration. A breakpoint costs over 100 times as much."""
_MOST_STEPS = 40
"""Of either iteration. One that ends here overstates the deviance of a line that fits badly."""
_LONGEST_STEP = 4.0
"""Of Newton's method in ln σ², where the deviance is almost straight far from its minimum."""


class Scored(NamedTuple):
    """A line, with its deviance in the user's units, its best σ², and the weights for EM."""

    line: Line
    deviance: float
    variance: float
    weights: Floats
    has_heavy_tails: bool


class Student:
    """Scores and refits lines on one sample, whatever its loss.

    For the quantile q, rows above and below the line count 2 q and 2 (1 − q) times in the second
    term, so that the line follows that side of the data. The deviance then varies more than a
    likelihood's would, and is divided by `dispersion`, 1 / (4 q (1 − q)). The *tilt* q / (1 − q) is
    limited, the more so in short data.

    Tied rows that the sample has pooled count as their mean, and each further row as an equal share
    of the sum of squares within ties. The rows of a large tie share their squares equally, so that
    they cannot be dismissed as one wild row.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.rows = int(sample.tally[-1])
        below, above = sample.loss.slopes
        most = min(max(self.rows / _ROWS_PER_TILT, 1.0), _MOST_TILT)
        tilt = min(max(above / below, 1 / most), most)
        self._below = 2 / (1 + tilt)
        self._above = tilt * self._below
        self.dispersion = 1 / (self._above * self._below)
        own = sample.w == sample.plain  # not the heavy rows that stand for forced points
        self._pooled = self.rows - int(own.sum())
        self._counts = own.astype(int)  # how many rows share each square
        if self._pooled:
            ties = np.diff(sample.tally)
            self._counts *= np.where(ties >= _LARGE_TIE * self.rows, ties, 1)
        rounding = (EPS * sample.level / sample.y_unit) ** 2
        floor = sample.floor
        if not sample.loss.is_quadratic:
            floor = gap_floor(Squares(), sample.y, sample.plain)
        self._least = max(_EXACT_FIT * floor / self.rows, rounding, _LEAST_SHARE)
        self._log_unit = math.log(sample.loss_unit)
        self._log_unit += (2 - sample.loss.degree) * math.log(sample.y_unit)

    def scored(self, line: Line) -> Scored:
        """The line as it is. One that misses a forced point has an infinite deviance."""
        sample = self.sample
        r, weights = sample.residuals(line), sample.plain
        squares = weights * r * r
        share = sample.within / max(self._pooled, 1)
        if self._pooled:
            counts = self._counts.clip(min=1)
            squares = (squares + (counts - 1) * share) / counts
        every = squares.repeat(self._counts)
        every = np.append(every, np.full(self.rows - len(every), share))
        sides: Floats | float = 1.0
        if self._above != self._below:  # only least squares pools, so each square is a row's
            sides = np.where(r > 0, self._above, self._below)
        variance = _best_variance(every, sides, self._least)
        deviance = (_FREEDOM + 1) * float((sides * np.log1p(every / (_FREEDOM * variance))).sum())
        deviance += self.rows * (math.log(variance) + self._log_unit)
        deviance = math.inf if sample.miss(line) else deviance / self.dispersion
        shares = sides / (_FREEDOM + squares / variance)
        weights = weights * np.maximum(shares / shares.max(), _LEAST_SHARE)
        is_heavy = bool(every.mean() > _HEAVY * variance)
        return Scored(line, deviance, variance, weights, is_heavy)

    def refitted(self, rules: Rules, knots: Floats, weights: Floats, budget: Budget) -> Scored:
        """The likeliest line with those breakpoints that EM reaches from those weights."""
        best = self.scored(fit_at(self._weighted(weights), rules, knots)[0])
        for _ in range(_MOST_STEPS):
            if budget.is_late:
                break
            earlier, step = best, self.scored(fit_at(self._weighted(best.weights), rules, knots)[0])
            best = step if step.deviance < best.deviance else best
            if not best.deviance < earlier.deviance - _SETTLED:
                break
        return best

    def clipped(self, fit: Scored) -> Sample:
        """The rows for least squares, with those far from the line drawn in."""
        sample = copy.copy(self.sample)
        r = sample.residuals(fit.line)
        reach = _CLIP * np.sqrt(fit.variance / sample.w)
        sample.y = sample.y - r + r.clip(-reach, reach)
        return sample.reweighted(sample.plain, fit.line.coef)

    def _weighted(self, weights: Floats) -> Sample:
        if not self.sample.has_covariates:
            return self.sample.reweighted(weights, np.empty(0))
        other = copy.copy(self.sample)
        other.loss = Squares()
        other.w = other.plain = weights / weights.mean()
        return other


def squares_of(sample: Sample, line: Line) -> float:
    """The loss of a line on a sample for least squares, which has no covariates."""
    return sample.loss(sample.residuals(line), sample.plain) + sample.within


def _best_variance(squares: Floats, sides: Floats | float, least: float) -> float:
    """The σ² ≥ `least` with (ν + 1) Σ side · s / (ν σ² + s) = n, by Newton's method in ln σ²."""
    n, middle = len(squares), 3 * len(squares) // 4
    variance = max(float(np.partition(squares, middle)[middle]), least)
    for _ in range(_MOST_STEPS):
        shares = squares / (_FREEDOM * variance + squares)
        counted = sides * shares
        total = float(counted.sum())
        excess = total - n / (_FREEDOM + 1)
        step = excess / max(total - float(counted @ shares), abs(excess) / _LONGEST_STEP, EPS)
        variance = max(variance * math.exp(step), least)
        if step * excess < _SETTLED**2 or (variance == least and step < 0):
            break
    return variance
