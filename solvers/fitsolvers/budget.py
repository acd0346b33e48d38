"""The clock, the iteration count, Ctrl-C and the history of one solve."""

import _signal as signal  # type: ignore[import-not-found]  # `signal` adds 20 µs of enum look-ups
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from time import perf_counter
from typing import Any, NamedTuple, Self

from fitsolvers.errors import InputError


class Step(NamedTuple):
    """One entry of a solve's history.

    Attributes
    ----------
    iteration : int
    time : float
        Seconds since the solve began.
    objective : float
        The best so far.
    lower_bound : float
        The best so far.
    current : float
        The objective at this iterate, which in some methods goes up as well as down.
    residual : float
        For Newton's method, how far this iterate is from solving its equation; otherwise zero.
    """

    iteration: int
    time: float
    objective: float
    lower_bound: float
    current: float
    residual: float = 0.0


Progress = bool | Callable[[Step], object] | None

_FOREVER = 1e9
"""Seconds, some thirty years. A longer limit means none; it would overflow a backend's clock."""
_LARGEST_COUNT = 2**31 - 1
"""What a backend's counter of iterations is sure to hold. A larger limit means none to it."""
_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2
_NEWS = 1e-3
"""A bound that rises by this share gets an entry: a curve's worth, without one for each node."""


def has_audience() -> bool:
    """Whether a person is likely to be watching standard error: a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def available_cores() -> int:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def non_negative(name: str, value: Any, kind: type = Real) -> Any:
    """Return an option's value if it is a number of that kind and at least zero."""
    is_number = type(value) is int or (not isinstance(value, bool) and isinstance(value, kind))
    if not (is_number and value >= 0):
        noun = "integer" if kind is Integral else "number"
        raise InputError(f"{name} must be a non-negative {noun}, got {value!r}")
    return value


class Budget:
    """What a solver may spend. Drivers call `spent` between kernel calls, and `record`.

    As a context manager it turns the first Ctrl-C into a request to stop, so that the solver
    returns its best point. A second one, or one that the solver never noticed, is raised.
    """

    _threads: int | None = None

    def __init__(
        self,
        tol: float,
        time_limit: float | None = None,
        max_iter: int | None = None,
        progress: Progress = False,
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(f"progress must be True, False, None or a function, got {progress!r}")
        self.tol: float = non_negative("tol", tol)
        self.time_limit = math.inf if time_limit is None else non_negative("time_limit", time_limit)
        if self.time_limit >= _FOREVER:
            self.time_limit = math.inf
        self.max_iter = None if max_iter is None else non_negative("max_iter", max_iter, Integral)
        self.iterations = 0
        self.history: list[Step] = []
        self.stopped_by = ""
        self.cut_short = ""  # what ended a part of the work early, while the rest may go on
        self._progress = progress
        self._next_draw = 0.0 if progress is True else _QUIET_SECONDS
        self._drawn = False
        self._recording = True
        self._interrupted = False
        self._listening = False
        self._start = perf_counter()

    @property
    def elapsed(self) -> float:
        """Seconds since the solve began."""
        return perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        """Seconds until the time limit; infinite without one."""
        return max(self.time_limit - self.elapsed, 0.0)

    @property
    def backend_iterations(self) -> int | None:
        """The iterations left, for another library's solver; None if it should have no limit."""
        if self.max_iter is None or self.max_iter >= _LARGEST_COUNT:
            return None
        return max(int(self.max_iter) - self.iterations, 0)

    @property
    def threads(self) -> int:
        """How many a search may run on: as set by `use_threads`, or one for each available core."""
        return self._threads or available_cores()

    def use_threads(self, threads: int | None) -> None:
        """Take a solver's option of that name. None changes nothing."""
        if threads is None:
            return
        if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
            raise InputError(f"threads must be a positive integer, got {threads!r}")
        self._threads = int(threads)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C has been pressed. Unlike `spent`, asking does not mark the solve."""
        return self._interrupted

    def interrupt(self) -> None:
        """Stop for a Ctrl-C, which another library's solver may have caught in our place."""
        self._interrupted = True
        self.stopped_by = "Ctrl-C"

    def allowance(self, wanted: int) -> int:
        """As many of the wanted iterations as `max_iter` still allows."""
        return wanted if self.max_iter is None else min(wanted, self.max_iter - self.iterations)

    def in_batches(self, work: Callable[[int], int], size: int, most: int) -> None:
        """Call ``work(allowed)``, which returns the iterations it took, until it takes fewer.

        It gets up to `size` at a time, and about `most` in all.
        """
        last = self.iterations + most
        while self.iterations < last and not self.spent():
            allowed = self.allowance(size)
            taken = work(allowed)
            self.iterations += taken
            if taken < allowed:
                return

    @property
    def is_late(self) -> bool:
        """Whether the time is up or Ctrl-C was pressed. For work within one iteration."""
        return self._interrupted or self.elapsed >= self.time_limit

    def spent(self) -> bool:
        """Whether to stop now. Ask only while there is work left: a yes marks the solve."""
        if self._interrupted:
            self.stopped_by = "Ctrl-C"
        elif self.max_iter is not None and self.iterations >= self.max_iter:
            self.stopped_by = f"the iteration limit of {self.max_iter}"
        elif self.elapsed >= self.time_limit:
            self.stopped_by = f"the time limit of {self.time_limit:g} s"
        return bool(self.stopped_by)

    def record(
        self, current: float, lower_bound: float = 0.0, residual: float = 0.0, feasible: bool = True
    ) -> None:
        """Add the present iterate to the history, and report progress."""
        if not self._recording:
            return
        best, bound = self.history[-1][2:4] if self.history else (math.inf, lower_bound)
        best = min(best, current) if feasible else best
        step = Step(self.iterations, self.elapsed, best, max(bound, lower_bound), current, residual)
        self.history.append(step)
        if callable(self._progress):
            try:
                self._progress(step)
            except KeyboardInterrupt:
                self._interrupted = True
        elif step.time >= self._next_draw and self._progress is not False:
            self._draw(step)

    def record_change(self, objective: float, lower_bound: float) -> None:
        """Like `record`, for long searches: the history gets an entry only when it has news."""
        if self.history:
            last = self.history[-1]
            risen = lower_bound - _NEWS * abs(lower_bound) > last.lower_bound
            better = objective < last.objective or risen
            if not better and self.elapsed < last.time + _REDRAW_SECONDS:
                return
        self.record(objective, lower_bound)

    @contextmanager
    def off_the_record(self, finer: float = 1.0) -> Iterator[None]:
        """For work on another problem, whose objective and bound have no place in the history.

        Meanwhile the tolerance is `finer` times smaller.
        """
        before = self._recording, self.tol
        self._recording, self.tol = False, self.tol / finer
        try:
            yield
        finally:
            self._recording, self.tol = before

    def raise_bound(self, lower_bound: float) -> None:
        """Note a bound that was proved after the last entry of the history was made."""
        if self.history and lower_bound > self.history[-1].lower_bound:
            self.history[-1] = self.history[-1]._replace(lower_bound=lower_bound)

    def close(self, objective: float, lower_bound: float) -> None:
        """End the history with the result, in place of any entry for the same iteration."""
        if self.history and self.history[-1].iteration == self.iterations:
            rest = self.history[-1][4:]
            self.history[-1] = Step(self.iterations, self.elapsed, objective, lower_bound, *rest)
        else:
            self.record(objective, lower_bound)
            self.history[-1] = self.history[-1]._replace(
                objective=objective, lower_bound=lower_bound
            )

    def _draw(self, step: Step) -> None:
        self._next_draw = step.time + _REDRAW_SECONDS
        if self._progress or has_audience():
            line = (
                f"{step.time:6.1f} s  iteration {step.iteration:,}  "
                f"objective {step.objective:.8g}  bound {step.lower_bound:.8g}"
            )
            print(f"\r{line:<79}", end="", file=sys.stderr, flush=True)
            self._drawn = True

    def _on_signal(self, *_: object) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self._interrupted = True

    def __enter__(self) -> Self:
        self._listening = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._listening:
            signal.signal(signal.SIGINT, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        if self._listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._drawn:
            print(file=sys.stderr)
        if self._interrupted and self.stopped_by != "Ctrl-C":
            raise KeyboardInterrupt
