"""How kernels are compiled: cached on disk where possible, and announced once."""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from fitsolvers.budget import has_audience

Function = TypeVar("Function", bound=Callable[..., Any])


integer: Callable[[int], int] = numba.int64
"""Start counters with ``integer(0)``: numba compiles a callee twice if it first sees a literal."""

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without a wrapper for Python and without reference counts, compiling and calling are much faster.
_INNER = {**_COMMON, "no_cpython_wrapper": True, "_nrt": False}
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


class _OptionalCache(FunctionCache):
    """A full disk, or a file that cannot be read, costs a compilation and stops nothing."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(*_CACHE_FAULTS):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except _CACHE_FAULTS:
            # The index is written first, and may now name a file that holds older code.
            with suppress(OSError):
                os.remove(self._cache_file._index_path)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, or that allocates. Arithmetic is strict IEEE."""
    compiled = numba.njit(**_COMMON)(function)
    with suppress(RuntimeError, OSError):  # no writable cache folder: compile anew in each process
        compiled._cache = _OptionalCache(function)
    return compiled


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
