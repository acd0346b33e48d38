"""Whether a line can pass its forced points at all."""

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.losses import Squares
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.problem import BestLine, Rules, Sample
from fitsolvers.segmented.squares import search_squares
from fitsolvers.tolerances import MET, SEARCH_TOL


def cannot_pass(sample: Sample, rules: Rules) -> bool:
    """Whether the least-squares line of the forced points alone is proved to miss them.

    Where the rules do not carry over to so few points, looser ones take their place.
    """
    x, y, _ = sample.forced
    if len(x) < 2:
        return False
    alone, limits = Sample(x, y, None, Squares()), rules.limits
    segments = min(len(limits), len(x) - rules.continuous)
    if not (rules.continuous and np.isfinite(limits).any()):
        limits = np.tile([limits[:, 0].min(), limits[:, 1].max()], (segments, 1))
    scaled = limits * (alone.x_unit / alone.y_unit)
    own = Rules(scaled, rules.continuous, int(not rules.continuous))
    best = BestLine(alone, own, Budget(SEARCH_TOL))
    cuts = np.arange(1, len(limits)).clip(max=len(x) - 1)
    line, bound = fit_at(alone, own, alone.points[cuts] if own.continuous else alone.between(cuts))
    best.offer(line)
    if len(cuts):
        bound = run(best, best.budget, search_squares(best), known=0.0)
    return bound * alone.loss_unit > len(x) * (2 * MET) ** 2
