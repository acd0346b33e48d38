"""How kernels are compiled: cached on disk where possible, and announced once."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from fitsolvers.budget import has_audience

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **flags: Any) -> Function:
    flags.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # no writable cache folder: compile anew in each process
        return numba.njit(**flags)(function)


def kernel(function: Function) -> Function:
    """Compile a function with strict IEEE arithmetic."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """Compile a plain sum of products, whose terms may be added in any order to use SIMD.

    The error bound of a dot product does not depend on that order. Nothing else belongs here.
    """
    return _compile(function, fastmath={"reassoc", "contract"})


class _Notice(event.Listener):
    """Explains the pause of the first compilation; loading from the cache raises no event."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(compilation.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.given and module.startswith("fitsolvers.") and has_audience():
            self.given = True
            print("fitmodels: compiling solvers on first use (a few seconds)", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
