"""A solver's options are its keyword-only parameters; this checks what a caller passes."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from fitsolvers.errors import InputError

LIMITS = ("tol", "time_limit", "max_iter", "progress")


def check_options(name: str, solver: Callable[..., Any], options: Mapping[str, object]) -> None:
    """Refuse an option that the solver does not have, and list those it has."""
    if not options:
        return
    parameters = inspect.signature(solver).parameters.values()
    valid = [*LIMITS, *(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)]
    for option in options:
        if option not in valid:
            raise InputError(
                f"unknown option {option!r} for solver {name!r}; valid options: {', '.join(valid)}"
            )


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return the value if it is among the choices."""
    if not any(type(choice) is type(value) and choice == value for choice in choices):
        raise InputError(f"unknown {name} {value!r}; choose {', '.join(map(repr, choices))}")
    return value


def backend_options(options: object) -> Mapping[str, Any]:
    """Another library's own settings, as the caller gave them."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"backend_options must be a dict, got {options!r}")
    return options or {}
