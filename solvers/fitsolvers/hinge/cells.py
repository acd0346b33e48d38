"""A best-first search over the crease's position, for many rows in few features and any loss.

The difference z of the two planes lies in a simplicial cone. A row whose A·z has one sign on the
whole cone has a known side, and fitting each side's known rows apart bounds the cone from below.
Cones are split where a row's hyperplane crosses an edge, so in the end every row is known. There
the optimum is that fit, or lies on a face of the cone.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy.optimize import nnls

from fitsolvers.arrays import Floats, Mask, norm
from fitsolvers.budget import Budget
from fitsolvers.engines.search import branch_and_bound
from fitsolvers.hinge.problem import Hinge
from fitsolvers.linear.methods import fit_plane

_ON_CREASE = 1e-13
"""A height below this share of its row's size is zero: a few hundred roundings of the rays."""
_RIDGE = 1e-3
"""Makes a side's Gram matrix invertible. Empirical: no bound's validity rests on it."""
_WALL_MARGIN = 1e-9
"""The angle by which a wall must clear the cone and the free fit: far above rounding."""


def search_cells(hinge: Hinge, budget: Budget) -> Iterator[float]:
    """Yields the least bound of the cones that are left. Iterations are cones."""
    m = hinge.A.shape[1]
    rounding = _ON_CREASE * np.linalg.norm(hinge.A, axis=1)

    def expand(rays: Floats, inherited: float) -> tuple[float, list[Floats]]:
        budget.iterations += 1
        heights = _snapped(rays @ hinge.A.T, rounding)
        above, below = heights.max(axis=0) > 0, heights.min(axis=0) < 0
        sides = ~below, below & ~above
        planes, bound = _fit_apart(hinge, sides)
        if bound < hinge.best.cutoff:
            bound = max(bound, _fit_on_wall(hinge, sides, planes, rays))
        bound = max(bound, inherited)
        unknown = np.flatnonzero(above & below)
        if bound < hinge.best.cutoff and len(unknown):
            return bound, _split(rays, hinge.A[unknown], heights[:, unknown], rounding[unknown])
        return _settle_faces(hinge, rays, sides, bound, {}), []

    # z and −z give the same hinges, so half of the orthants will do.
    orthants = (np.diag([1.0, *signs]) for signs in product((1.0, -1.0), repeat=m - 1))
    return branch_and_bound(orthants, expand, 8 * m * m, known=0.0, newest=False)


def _fit_apart(hinge: Hinge, sides: tuple[Mask, Mask]) -> tuple[Floats, float]:
    """The best plane for each side's known rows, and the bound that they prove."""
    (first, one), (second, other) = (fit_plane(hinge.A[s], hinge.b[s], hinge.loss) for s in sides)
    planes = np.array([first, second])
    hinge.offer(planes)
    return planes, hinge.loss.combined((one, other))


def _fit_within(hinge: Hinge, sides: tuple[Mask, Mask], span: Floats) -> float:
    """The bound of the known rows' fit whose planes differ by a combination of span's columns."""
    known, m = sides[0] | sides[1], len(span)
    A = hinge.A[known]
    rise = _snapped(A @ span, _ON_CREASE * np.abs(A).max(axis=1, keepdims=True))
    columns = np.hstack([A, rise * sides[0][known, None]])
    coef, bound = fit_plane(columns, hinge.b[known], hinge.loss)
    hinge.offer(np.array([coef[:m] + span @ coef[m:], coef[:m]]))
    return bound


def _fit_on_wall(hinge: Hinge, sides: tuple[Mask, Mask], planes: Floats, rays: Floats) -> float:
    """A better bound if the free planes' difference is outside the cone.

    Then a wall separates the two, and by convexity the best fit beyond the wall lies on it. The
    best wall is nearly the one across the shortest way to the cone in the least-squares metric.
    """
    first, second = (hinge.A[s].T @ hinge.A[s] + _RIDGE * np.eye(len(rays)) for s in sides)
    root = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(first) + np.linalg.inv(second))).T
    z = planes[0] - planes[1]
    try:
        wall = root.T @ root @ (z - nnls(root @ rays.T, root @ z)[0] @ rays)
        # Tilt the wall away, so that rounding cannot leave any of the cone outside.
        tilt = _WALL_MARGIN * norm(wall) + max((rays @ wall).max(), 0)
        wall -= np.linalg.solve(rays, np.full(len(rays), tilt))
    except (RuntimeError, np.linalg.LinAlgError):  # the cone is too thin to tell
        return 0.0
    if (rays @ wall).max() > 0 or wall @ z <= _WALL_MARGIN * norm(wall) * norm(z):
        return 0.0
    return _fit_within(hinge, sides, np.linalg.qr(wall[:, None], mode="complete")[0][:, 1:])


def _snapped(heights: Floats, rounding: Floats | float) -> Floats:
    return heights * (np.abs(heights) > rounding)


def _split(rays: Floats, rows: Floats, heights: Floats, rounding: Floats) -> list[Floats]:
    """Cones that cover this one, each with fewer unknown rows."""
    signs = np.sign(heights)
    crossed = {(i, j): signs[i] * signs[j] < 0 for i, j in combinations(range(len(rays)), 2)}
    i, j = max(crossed, key=lambda edge: np.count_nonzero(crossed[edge]))
    crossing = np.flatnonzero(crossed[i, j])
    places = heights[i, crossing] / (heights[i, crossing] - heights[j, crossing])
    row = crossing[np.argpartition(places, len(places) // 2)[len(places) // 2]]
    halves = _cut_edge(rays, i, j, heights[:, row])
    parts = (_snapped(half @ rows.T, rounding) for half in halves)
    if all(((h > 0).any(axis=0) & (h < 0).any(axis=0)).sum() < len(rows) for h in parts):
        return halves
    # Hyperplanes through one inner point cross every half that holds it: cut along one in full.
    done, cutting = [], [(rays, heights[:, row])]
    while cutting:
        cone, height = cutting.pop()
        i, j = int(height.argmax()), int(height.argmin())
        if not height[i] > 0 > height[j]:
            done.append(cone)
            continue
        for half, moved in zip(_cut_edge(cone, i, j, height), (i, j), strict=True):
            cutting.append((half, np.where(np.arange(len(cone)) == moved, 0.0, height)))
    return done


def _cut_edge(rays: Floats, i: int, j: int, height: Floats) -> list[Floats]:
    """The two cones on either side of the point where the height is zero between rays i and j."""
    middle = abs(height[j]) * rays[i] + abs(height[i]) * rays[j]
    halves = [rays.copy(), rays.copy()]
    halves[0][i] = halves[1][j] = middle / np.linalg.norm(middle)
    return halves


def _settle_faces(
    hinge: Hinge, rays: Floats, sides: tuple[Mask, Mask], bound: float, known: dict[bytes, float]
) -> float:
    """A bound for a cone with every side known, whose free fit has been offered.

    If that fit lies in the cone, the incumbent is now as good. If not, a facet holds an optimum.
    The apex is the single plane, which is offered apart.
    """
    if bound >= hinge.best.cutoff:
        return bound
    if len(rays) == 1:
        return np.inf
    least = np.inf
    for left_out in range(len(rays)):
        facet = np.delete(rays, left_out, axis=0)
        if (key := facet.tobytes()) not in known:
            own = _fit_within(hinge, sides, np.linalg.qr(facet.T)[0])
            known[key] = _settle_faces(hinge, facet, sides, max(bound, own), known)
        least = min(least, known[key])
    return least
