"""What a method hands back to the pyomo solver."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fitsolvers.status import Claim


class Answer(NamedTuple):
    """`minimised` is the value that the claim's bound is for; `objective` is the model's own."""

    claim: Claim
    sense: int
    values: Mapping[Any, float] | None
    minimised: float = 0.0
    objective: float = 0.0
