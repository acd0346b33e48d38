"""How the reader says that it is unsure."""

import inspect
import warnings

from fitsolvers.errors import FitWarning, InputError


class NotValuesError(InputError):
    """A column is not plainly numbers or times, and would serve as text."""


def warn(message: str) -> None:
    """A `FitWarning` that points at the reader's caller."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
