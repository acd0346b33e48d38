"""A linear combination of the user's own functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.combination import Combination
from fitmodels.inputs import numbers
from fitsolvers.arrays import Floats, require_memory
from fitsolvers.errors import InputError, UnsupportedError


def checked_functions(basis: Any) -> tuple[Callable[[Floats], ArrayLike], ...]:
    """The user's list of functions."""
    functions = tuple(basis) if isinstance(basis, Iterable) else ()
    if not functions or not all(map(callable, functions)):
        raise InputError(f"basis must be a non-empty list of functions, got {basis!r}")
    return functions


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of all points at once. With `flat` they get a vector, otherwise a matrix.

    `first` names a leading function that is not part of the user's list.
    """

    functions: tuple[Callable[[Floats], ArrayLike], ...]
    flat: bool
    first: str = ""

    @property
    def names(self) -> list[str]:
        """Each function's own name, or its place in the list."""
        names = [getattr(function, "__name__", "<lambda>") for function in self.functions]
        return [self._label(j) if name == "<lambda>" else name for j, name in enumerate(names)]

    def __call__(self, X: Floats) -> Floats:
        """The functions' values, one to a column."""
        require_memory(len(X) * len(self.functions), "the values of the basis")
        columns = np.empty((len(X), len(self.functions)))
        for j in range(len(self.functions)):
            columns[:, j] = self._column(j, X[:, 0] if self.flat else X)
        return columns

    def _label(self, j: int) -> str:
        return self.first if self.first and j == 0 else f"basis[{j - bool(self.first)}]"

    def _column(self, j: int, points: Floats) -> Floats:
        contract = f"it must take an array of shape {points.shape} and return a value for each row"
        try:
            with np.errstate(all="ignore"):  # the check below names the row
                returned = self.functions[j](points.copy())
        except UnsupportedError:
            raise
        except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
            raise InputError(f"{self._label(j)} failed ({error}); {contract}") from error
        values = numbers(returned, self._label(j))
        if values.shape not in ((), (len(points),), (len(points), 1)):
            raise InputError(f"{self._label(j)} returned shape {values.shape}; {contract}")
        return values.ravel()


@dataclass(frozen=True, eq=False)
class Expansion(Combination):
    """A plane in the columns of a `Basis`."""

    basis: Basis

    def columns(self, X: Floats) -> Floats:
        return self.basis(X)
