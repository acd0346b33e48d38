"""The optional libraries."""

from importlib.util import find_spec

from fitsolvers.errors import FitError


class MissingExtraError(FitError, ImportError):
    """An optional library is not installed."""


def require(module: str, distribution: str, purpose: str) -> None:
    """Raise an error that gives the install command, if the module is missing."""
    try:
        found = find_spec(module) is not None
    except ImportError:
        found = False
    if not found:
        raise MissingExtraError(f"{purpose} needs {distribution}: pip install {distribution}")
