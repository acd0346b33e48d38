"""The maximum or the minimum of any number of planes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from fitmodels.functions.max_affine import MaxAffine
from fitmodels.inputs import Data, whole_number
from fitmodels.models.planes import PlanesModel, PlanesResult
from fitmodels.models.registry import SHAPE, Entry, Flag
from fitsolvers.certificates import PlanesCertificate
from fitsolvers.errors import InputError
from fitsolvers.losses import Loss
from fitsolvers.options import one_of

if TYPE_CHECKING:
    import pyomo.environ as pyo


class MaxAffineResult(PlanesResult):
    """The `Fit` of a `MaxAffineFit`."""


class MaxAffineFit(PlanesModel[MaxAffineResult]):
    """Minimise the loss of ``y - (X @ coef.T + intercept).max(axis=1)``.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
    y : (n,) array
    pieces : int
        The number of planes.
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    shape : {"convex", "concave"}
        The maximum of the planes, or their minimum.
    """

    _result = MaxAffineResult
    _option_names = ("pieces", "shape")

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        pieces: int,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        shape: str = "convex",
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self.pieces = whole_number("pieces", pieces, 1)
        if self.pieces > max(len(self.data.y), 10):
            raise InputError(f"pieces={pieces} is more than one to a row; use ConvexRegression")
        self.shape: str = one_of("shape", shape, ("convex", "concave"))
        self.kind = "max" if shape == "convex" else "min"

    def to_pyomo(self) -> pyo.ConcreteModel:
        """An MPEC in the data's own units, on the rows of positive weight.

        ``plane[k, j]`` are the coefficients, each plane's intercept last. ``sigma`` is the fitted
        value less the observed one, and ``r[i, k]`` its distance from plane k. A row's ``share``
        of the planes sums to one, and ``touch`` allows a share only where the distance is zero.
        """
        from fitmodels.formulations.hinge import envelope_mpec

        return envelope_mpec(*self._pyomo_arguments(), self.pieces)

    def _details(self) -> list[str]:
        return [f"{self.pieces} pieces", self.shape]


Entry(
    MaxAffineFit,
    example=lambda x, y: MaxAffineFit(x, y, 3),
    functions={"max-affine": MaxAffine},
    certificate=PlanesCertificate,
    command="max-affine",
    flags=(
        Flag("pieces", "the number of planes", {"type": int, "metavar": "K"}, required=True),
        SHAPE,
    ),
).register()
