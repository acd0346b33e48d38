"""The columns that enter a broken line linearly, centred and scaled."""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Mask, power_of_two


class Covariates(NamedTuple):
    """``(Z - origin) / sizes``, on the columns that are `kept`, is near one in size.

    The others follow from the line and from earlier ones. `doubt` says why that is not sure,
    and `statistics` if it holds only to within rounding.
    """

    origin: Floats
    sizes: Floats
    kept: Mask
    doubt: str = ""
    statistics: tuple[tuple[str, str], ...] = ()

    def standard(self, Z: Floats) -> Floats:
        """The columns that the solvers see."""
        return ((Z - self.origin) / self.sizes)[:, self.kept]

    def for_user(self, coef: Floats) -> Floats:
        """The coefficients of all columns, in their own units."""
        full = np.zeros(len(self.kept))
        full[self.kept] = coef
        return full / self.sizes


NO_COVARIATES = Covariates(np.empty(0), np.empty(0), np.empty(0, bool))


def covariates_of(Z: Floats, x: Floats, y: Floats, has_free_slopes: bool) -> Covariates:
    """Where slopes are bounded, a column that follows from x adds something, and is kept."""
    if not Z.shape[1]:
        return NO_COVARIATES
    from fitsolvers.linear.system import UNSURE_RANK, LinearSystem
    from fitsolvers.losses import Squares

    columns = np.column_stack([x, Z] if has_free_slopes else [Z])
    system, kept = LinearSystem(columns, y, Squares(), None, True), np.ones(columns.shape[1], bool)
    kept[system.dependent] = False
    origin = np.sort(Z, axis=0)[len(Z) // 2]
    sizes = power_of_two(np.abs(Z - origin).mean(axis=0))
    doubt = "" if system.rank_is_sure else UNSURE_RANK
    return Covariates(
        origin, sizes, kept[has_free_slopes:], doubt, tuple(system.statistics.items())
    )
