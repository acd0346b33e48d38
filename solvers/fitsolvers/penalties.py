"""Penalties on the coefficients of a linear fit. The intercept is never penalised."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError


class _Term(NamedTuple):
    """Weights as they were given, with the labels of a Series."""

    is_ridge: bool
    weights: Floats
    labels: tuple[str, ...] = ()


class Penalty:
    """Σ lasso · |coef| + Σ ridge · coef². `Lasso` and `Ridge` make one, and ``+`` an elastic net.

    Attributes
    ----------
    lasso, ridge : arrays
        A single number, or one for each column.
    """

    _terms: tuple[_Term, ...] = ()  # kept apart while any has labels

    def __init__(self, lasso: ArrayLike = 0.0, ridge: ArrayLike = 0.0) -> None:
        self.lasso, self.ridge = _checked(lasso, "Lasso"), _checked(ridge, "Ridge")
        labels = series_labels(lasso), series_labels(ridge)
        if any(labels):
            self._terms = _Term(False, self.lasso, labels[0]), _Term(True, self.ridge, labels[1])

    def __call__(self, coef: Floats) -> float:
        return float(np.sum(self.lasso * np.abs(coef) + self.ridge * coef**2))

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        count = max(part.size for part in (self.lasso, self.ridge, other.lasso, other.ridge))
        total = Penalty(*map(np.add, self._compact(count), other._compact(count)))
        if self._terms or other._terms:
            total._terms = self._given() + other._given()
        return total

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Penalty):
            return False
        mine, theirs = ([t.labels for t in each._terms if t.labels] for each in (self, other))
        return self.saved == other.saved and mine == theirs

    def __hash__(self) -> int:
        return hash((self.lasso.tobytes(), self.ridge.tobytes()))

    def __repr__(self) -> str:
        parts = {"Lasso": self.lasso, "Ridge": self.ridge}
        shown = {name: a for name, a in parts.items() if a.any() or name == type(self).__name__}
        texts = (f"{k}({f'{a.size} weights' if a.ndim else f'{a:g}'})" for k, a in shown.items())
        return " + ".join(texts) or "Penalty()"

    @property
    def saved(self) -> dict[str, Any]:
        """What stands for it in a saved fit; `as_penalty` is the inverse."""
        return {"lasso": self.lasso.tolist(), "ridge": self.ridge.tolist()}

    def on(self, columns: int) -> tuple[Floats, Floats]:
        """The two weights of each column."""
        lasso, ridge = self._compact(columns)
        return np.full(columns, lasso), np.full(columns, ridge)

    def arranged(self, places: Callable[[tuple[str, ...]], list[int]]) -> "Penalty":
        """Without labels: the weights of each Series are taken from the `places` of its labels."""
        if not self._terms:
            return self
        total = Penalty()
        for is_ridge, weights, labels in self._terms:
            total += (Ridge if is_ridge else Lasso)(weights[places(labels)] if labels else weights)
        return total

    def _given(self) -> tuple[_Term, ...]:
        return self._terms or (_Term(False, self.lasso), _Term(True, self.ridge))

    def _compact(self, columns: int) -> tuple[Floats, Floats]:
        for part in self.lasso, self.ridge:
            if part.ndim and len(part) != columns:
                raise InputError(f"the penalty has {len(part)} weights, for {columns} columns")
        return self.lasso, self.ridge


class Lasso(Penalty):
    """Σ a |coef|, which makes some coefficients exactly zero.

    Parameters
    ----------
    a : float, or one for each column
        Non-negative. It is added to a loss that is a sum and not a mean, and acts on the
        coefficients in their own units. A pandas Series with the columns' names is read by name.
    """

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(lasso=a)


class Ridge(Penalty):
    """Σ a coef².

    Parameters
    ----------
    a : float, or one for each column
        As for `Lasso`.
    """

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(ridge=a)


def as_penalty(penalty: object) -> Penalty | None:
    """Check an argument, which may also be what `Penalty.saved` gave."""
    if isinstance(penalty, Mapping) and set(penalty) == {"lasso", "ridge"}:
        return Penalty(**penalty)
    if penalty is None or type(penalty) in (Penalty, Lasso, Ridge):
        return penalty  # type: ignore[return-value]
    raise InputError(f"penalty must be Lasso(a), Ridge(a), their sum or None, got {penalty!r}")


def series_labels(values: Any) -> tuple[str, ...]:
    """The index of a pandas Series, as text; nothing for other values."""
    return tuple(map(str, values.index)) if hasattr(values, "iloc") else ()


def _checked(weights: ArrayLike, name: str) -> Floats:
    given = np.asarray(weights, dtype=object)
    is_real = not any(isinstance(a, str | bool | complex) or np.ndim(a) for a in given.flat)
    try:
        values = given.astype(float) if is_real and given.ndim < 2 else np.array(np.nan)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not ((values >= 0) & (values < np.inf)).all():
        raise InputError(
            f"{name} takes a finite, non-negative number, or one for each column; got {weights!r}"
        )
    return values
