"""The maximum or the minimum of two planes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from fitmodels.functions.max_affine import MaxAffine
from fitmodels.inputs import Data
from fitmodels.models.planes import PlanesModel, PlanesResult
from fitmodels.models.registry import Entry, Flag
from fitsolvers.certificates import PlanesCertificate
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.options import one_of

if TYPE_CHECKING:
    import pyomo.environ as pyo


class HingeResult(PlanesResult):
    """The `Fit` of a `HingeFit`."""


class HingeFit(PlanesModel[HingeResult]):
    """Minimise the loss of ``y - max(X @ coef[0] + intercept[0], X @ coef[1] + intercept[1])``.

    The problem is not convex. See Queiroz, Humes and Júdice, *On finding global optima for the
    hinge fitting problem*.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
    y : (n,) array
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    kind : {"max", "min", "best"}
        A convex hinge, a concave one, or whichever fits better.
    """

    _result = HingeResult
    _option_names = ("kind",)

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        kind: str = "max",
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self.kind = one_of("kind", kind, ("max", "min", "best"))

    def to_pyomo(self) -> pyo.ConcreteModel:
        """The paper's MPEC, in the data's own units, on the rows of positive weight.

        ``x`` and ``y`` are the planes, each with its intercept last. ``sigma`` is the fitted value
        less the observed one, and ``r`` and ``s`` are its distances from the planes, which
        ``hinge`` makes complementary. A linear loss adds ``gamma``.
        """
        from fitmodels.formulations.hinge import mpec

        if self.kind == "best":
            raise UnsupportedError("kind='best' is two MPECs; state kind='max' or kind='min'")
        return mpec(*self._pyomo_arguments())

    def _details(self) -> list[str]:
        return [f"kind {self.kind}"]


Entry(
    HingeFit,
    example=HingeFit,
    functions={"max-affine": MaxAffine},
    certificate=PlanesCertificate,
    command="hinge",
    flags=(Flag("kind", "default max", {"choices": ["max", "min", "best"]}),),
).register()
