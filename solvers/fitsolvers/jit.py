"""How kernels are compiled: cached on disk where possible, and announced once."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from fitsolvers.budget import has_audience

Function = TypeVar("Function", bound=Callable[..., Any])


integer: Callable[[int], int] = numba.int64
"""Start counters with ``integer(0)``: numba compiles a callee twice if it first sees a literal."""

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without a wrapper for Python and without reference counts, compiling and calling are much faster.
_INNER = {**_COMMON, "no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, or that allocates. Arithmetic is strict IEEE."""
    try:
        return numba.njit(cache=True, **_COMMON)(function)
    except RuntimeError:  # no writable cache folder: compile anew in each process
        return numba.njit(**_COMMON)(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that neither allocates nor returns arrays."""
    return numba.njit(**_INNER, fastmath=False)(function)


def summing_helper(function: Function) -> Function:
    """A `helper` for a plain sum of products, whose terms may be added in any order to use SIMD.

    The error bound of a dot product does not depend on that order. Nothing else belongs here.
    """
    return numba.njit(**_INNER, fastmath={"reassoc", "contract"})(function)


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


NOTICE = _Notice()
event.register("numba:compile", NOTICE)
