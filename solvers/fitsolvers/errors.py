"""Every error and warning that fitmodels raises."""


class FitError(Exception):
    """Base class of all errors."""


class InputError(FitError, ValueError):
    """The data, an argument or an option is not valid."""


class UnsupportedError(InputError):
    """The problem is valid, but the chosen method cannot handle it."""


class InfeasibleError(FitError):
    """No fit satisfies the constraints."""


class UnboundedError(FitError):
    """The objective has no finite minimum."""


class SolverError(FitError):
    """A backend failed and returned no fit."""


class FitWarning(UserWarning):
    """Base class of all warnings."""


class NotProvedWarning(FitWarning):
    """The fit stopped at a limit, or could not be proved optimal."""


class NotUniqueWarning(FitWarning):
    """The data does not determine every coefficient."""
