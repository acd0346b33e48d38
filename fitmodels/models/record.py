"""What is left of a model that was saved without its data or its functions."""

from typing import Any, NoReturn

import numpy as np

from fitmodels.inputs import Features
from fitmodels.models.base import Model
from fitsolvers.arrays import Floats
from fitsolvers.errors import UnsupportedError


class ModelRecord(Model[Any]):
    """It describes the model, and refuses whatever needs the rest."""

    def __init__(
        self,
        name: str,
        description: str,
        settings: dict[str, Any],
        options: dict[str, Any],
        features: Features,
        lacking: str,
    ) -> None:
        self.features, self._lacking, self._description = features, lacking, description
        self._record = name, settings, options

    def __repr__(self) -> str:
        return self._description

    @property
    def _name(self) -> str:
        return self._record[0]

    def _settings(self) -> dict[str, Any]:
        return self._record[1]

    def _options(self) -> dict[str, Any]:
        return self._record[2]

    def _sample_points(self, rng: np.random.Generator, count: int) -> Floats:
        low, high = self._options().get("interval", (0, 1))
        points = rng.uniform(low, high, (count, self.features.count))
        return points[:, 0] if self.features.flat else points

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise UnsupportedError(f"this fit was saved without its {self._lacking}, which that needs")

    _own_solvers = _prepare = _evaluate = _verify = _require_rows = _refuse
