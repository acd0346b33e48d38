"""The exact search for least squares: good lines on a few cuts, then a proof on all that matter."""

from collections.abc import Generator, Iterator

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.engines.search import OUT_OF_MEMORY
from fitsolvers.segmented.continuous import rounding, search_labels
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.jumps import Blocks, blocks_of, least_costs
from fitsolvers.segmented.monotone import monotone_costs
from fitsolvers.segmented.multipliers import shifted
from fitsolvers.segmented.problem import BestLine
from fitsolvers.segmented.regions import Regions, leaves_noise

_FIRST_BLOCKS = 1200
_DIRECT_POINTS = 20_000
_NEIGHBOURS = 10
_FEW_POINTS = 200
"""Up to this many points the exact recursion is quick without boxes."""
_FEW_CUTS = 40
"""Boxes are refined until the average breakpoint has no more cuts left than these."""
_MOST_BOXES = 500_000
"""Refining makes at most four times as many, which with their costs take some 250 MB."""
_SHARP = 1e-10
"""A search whose rounding is below this share of the optimum is not repeated: no gap sees it."""


def search_squares(best: BestLine) -> Iterator[float]:
    """Yields lower bounds. Relaxations rule out most cuts; the exact recursion takes the rest."""
    sample, rules, n = best.sample, best.rules, len(best.sample.points)
    if best.segments == 2 and n <= _DIRECT_POINTS and best.budget.allowance(2) == 2:
        # One pass each way, which nothing would shorten.
        blocks = blocks_of(sample, rules, np.arange(n + 1), _anywhere(best))
        yield max(_best_on(best, blocks), default=0.0) + sample.within
        return
    yield sample.within
    if rules.continuous:  # the best fit of any shape within the slope limits may settle it
        yield shifted(sample, rules.limits).constant + sample.within
    yield from find_good_lines(best)
    for bound in _search_boxes(best) if _needs_boxes(best) else _search_blocks(best):
        yield bound + sample.within


def _needs_boxes(best: BestLine) -> bool:
    """Not where the fit with jumps is cheap, and close because the line leaves only noise."""
    n = len(best.sample.points)
    if not best.rules.continuous or best.segments == 2 or n <= _FEW_POINTS:
        return False
    return n > _FIRST_BLOCKS or not leaves_noise(best)


def _search_boxes(best: BestLine) -> Iterator[float]:
    """Narrow down the breakpoints by boxes, then run the exact recursion on the cuts left."""
    regions, has_jumped = Regions(best), False
    while True:
        ceiling = _ceiling(best)
        bound = yield from regions.prune(ceiling)
        best.budget.iterations += 1
        yield bound
        if bound >= ceiling:
            return
        is_narrow = regions.extent <= _FEW_CUTS * (best.segments - 1)
        if is_narrow or regions.is_finest or regions.size > _MOST_BOXES:
            break
        yield from _try_promising(best, regions)
        if not has_jumped and regions.extent <= regions.size:
            # Now the fit with jumps is the cheaper. It drops no points, which counts in noisy data.
            blocks, ahead = yield from _blocks_left(best, regions, ceiling)
            yield min(ahead[0, 0], ceiling)
            behind = yield from _costs_behind(best, blocks, ceiling)
            if not regions.restrict(blocks.cuts, (behind + ahead < ceiling)[1:-1]):
                yield ceiling
                return
            has_jumped = True
        regions.refine()
    blocks, ahead = yield from _blocks_left(best, regions, ceiling)
    yield min(ahead[0, 0], ceiling)
    yield from _best_on(best, blocks, ahead)


def _try_promising(best: BestLine, regions: Regions) -> Iterator[float]:
    """Look for a better line in the blocks of least bound, and close in on any that is found."""
    (first, last), earlier = regions.promising, best.objective
    cuts = np.r_[0, first, (first + last) // 2, last, _cuts_of(best), len(best.sample.points)]
    yield from _try_cuts(best, np.unique(cuts), _anywhere(best))
    if best.objective < earlier:
        yield from _close_in(best, max(int((last - first).max()) // _NEIGHBOURS, 1))


def _blocks_left(
    best: BestLine, regions: Regions, ceiling: float
) -> Generator[float, None, tuple[Blocks, Floats]]:
    """The cuts in the boxes, and a bound on the cost after each, by boxes or by jumps."""
    cuts, spans = regions.cuts(), _anywhere(best)
    rest = regions.costs_ahead(cuts)
    spans[1:-1] = [cuts[row < np.inf][[0, -1]].clip(*spans[1]) for row in rest]
    blocks = blocks_of(best.sample, best.rules, cuts, spans)
    ahead = yield from _costs_ahead(best, blocks, ceiling)
    ahead[1:-1] = np.maximum(ahead[1:-1], rest)
    return blocks, ahead


def _search_blocks(best: BestLine) -> Iterator[float]:
    """Blocks in which the fit with jumps lets a breakpoint lie are cut until they are points."""
    sample, rules, n = best.sample, best.rules, len(best.sample.points)
    cuts, spans = _even_cuts(n, _FIRST_BLOCKS if best.segments > 2 else n), _anywhere(best)
    blocks = blocks_of(sample, rules, cuts, spans, np.ones(len(cuts) - 1, bool))
    while True:
        ceiling = _ceiling(best)
        ahead = yield from _costs_ahead(best, blocks, ceiling)
        yield min(ahead[0, 0], ceiling)
        behind = yield from _costs_behind(best, blocks, ceiling)
        best.budget.iterations += 1
        yield 0.0
        if not blocks.open.any():
            break
        at_cut = (behind + ahead < ceiling)[1:-1]
        inside = (behind[:, :-1] + ahead[:, 1:] < ceiling)[1:-1] & blocks.open
        at_cut[:, :-1] |= inside
        at_cut[:, 1:] |= inside
        if not at_cut.any(axis=1).all():
            yield ceiling
            return
        blocks = _refined(best, blocks.cuts, at_cut, inside.max(axis=0))
        if not rules.continuous:
            yield from _try_cuts(best, blocks.cuts, blocks.cuts[blocks.windows])
    ahead[behind + ahead >= ceiling] = np.inf
    yield from _best_on(best, blocks, ahead)


def find_good_lines(best: BestLine) -> Iterator[float]:
    """The exact method on ever more evenly spread cuts, each time closing in on its answer."""
    n, k = len(best.sample.points), best.segments
    for count in (2 * k + 10, 4 * k + 30, 6 * k + 150):
        if 1.5 * count > n:
            return
        cuts = np.union1d(_even_cuts(n, count), _cuts_of(best))
        yield from _try_cuts(best, cuts, _anywhere(best))
        yield from _close_in(best, max(n // count // 4, 1))


def _close_in(best: BestLine, stride: int) -> Iterator[float]:
    n, steps = len(best.sample.points), np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    for _ in range(60):
        spans, earlier = _anywhere(best), best.objective
        near = _cuts_of(best)[:, None] + stride * steps
        near = near.clip(spans[1:-1, :1], spans[1:-1, 1:])
        spans[1:-1] = near[:, [0, -1]]
        yield from _try_cuts(best, np.union1d(near, [0, n]), spans)
        if best.objective > earlier * (1 - 0.01 / n):
            if stride == 1:
                return
            stride = max(stride // 6, 1)


def _best_on(best: BestLine, blocks: Blocks, ahead: Floats | None = None) -> Iterator[float]:
    """Offer the best line on the cuts of closed blocks. Its bounds hold only for those cuts."""
    sample, rules = best.sample, best.rules
    ceiling = _ceiling(best)
    if ceiling <= 0:
        return
    if rules.continuous:
        is_proof = ahead is not None
        ahead = (yield from _costs_ahead(best, blocks, ceiling)) if ahead is None else ahead
        while (yield from search_labels(best, blocks, ahead, ceiling)):
            # A ceiling far above the optimum blurs the search: repeat it under the new one.
            earlier, ceiling = ceiling, _ceiling(best)
            sharp = rounding(best, earlier) <= _SHARP * ceiling
            if sharp or not 0 < ceiling < earlier / 4:
                return
        if is_proof:
            best.budget.cut_short = OUT_OF_MEMORY
        return
    costs, begins = yield from least_costs(blocks, rules.limits, rules.min_points, ceiling)
    if costs[-1, -1] < ceiling:
        places = [len(blocks.runs)]
        for row in begins[:1:-1]:
            places.append(row[places[-1]])
        best.offer(fit_at(sample, rules, sample.between(blocks.cuts[places[:0:-1]]))[0])
    yield min(costs[-1, -1], ceiling)


def _costs_behind(best: BestLine, blocks: Blocks, ceiling: float) -> Generator[float, None, Floats]:
    """A bound on the cost of so many segments, up to each cut."""
    costs, _ = yield from least_costs(blocks, best.rules.limits, best.rules.min_points, ceiling)
    return np.maximum(costs, monotone_costs(best, blocks.cuts, 1))


def _costs_ahead(best: BestLine, blocks: Blocks, ceiling: float) -> Generator[float, None, Floats]:
    """A bound on the cost after each cut, once so many segments are placed."""
    limits, min_points = best.rules.limits[::-1], best.rules.min_points
    costs, _ = yield from least_costs(blocks.mirrored(), limits, min_points, ceiling)
    return np.maximum(costs[::-1, ::-1], monotone_costs(best, blocks.cuts, -1))


def _refined(best: BestLine, cuts: Indices, live: Mask, inside: Mask) -> Blocks:
    """Keep the cuts that some breakpoint may take, and cut the blocks that it may lie in."""
    spans, sizes = _anywhere(best), np.diff(cuts)[inside]
    spans[1:-1] = [cuts[row][[0, -1]] for row in live]
    parts = int(np.clip(_FIRST_BLOCKS // max(len(sizes), 1), 3, sizes.max(initial=3) + 3))
    fresh = cuts[:-1][inside, None] + sizes[:, None] * np.arange(parts) // parts
    finer = np.union1d(np.r_[0, cuts[live.any(axis=0)], cuts[-1]], fresh)
    return blocks_of(best.sample, best.rules, finer, spans, np.isin(finer[:-1], fresh))


def _ceiling(best: BestLine) -> float:
    return best.cutoff - best.sample.within


def _anywhere(best: BestLine) -> Indices:
    n, margin = len(best.sample.points), int(not best.rules.squeeze)
    return np.array([(0, 0), *[(margin, n - margin)] * (best.segments - 1), (n, n)])


def _cuts_of(best: BestLine) -> Indices:
    side = "right" if best.rules.continuous else "left"
    return np.searchsorted(best.sample.points, best.point.starts[1:], side)  # type: ignore[call-overload]


def _even_cuts(n: int, count: int) -> Indices:
    return np.unique(n * np.arange(min(count, n) + 1) // min(count, n))


def _try_cuts(best: BestLine, cuts: Indices, spans: Indices) -> Iterator[float]:
    """Offer the best line on those cuts alone. That bounds nothing, so it yields zeros."""
    return (0.0 for _ in _best_on(best, blocks_of(best.sample, best.rules, cuts, spans)))
