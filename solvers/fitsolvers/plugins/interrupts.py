"""Makes Ctrl-C stop another library's solver as one of its own limits would.

HiGHS and Clarabel stop when a callback asks; OSQP, SCS and SCIP catch the signal themselves, and
end with a status that cvxpy takes for a failure. cvxpy and pyomo create the solver and run it in
one call, so for that call its constructor is replaced by one that connects it to the budget.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from fitsolvers.budget import Budget


def _highs(library: Any, original: Any, budget: Budget, *arguments: Any) -> Any:
    statuses, kinds = library.HighsModelStatus, library.cb.HighsCallbackType.__members__

    def poll(_kind: Any, _message: Any, _state: Any, reply: Any, _data: Any) -> None:
        if budget.interrupted:
            reply.user_interrupt = True

    class Highs(original):
        def run(self) -> Any:
            self.setCallback(poll, None)
            for name, kind in kinds.items():
                if name.endswith("Interrupt"):
                    self.startCallback(kind)
            return super().run()

        def getModelStatus(self) -> Any:
            status = super().getModelStatus()
            return statuses.kIterationLimit if status == statuses.kInterrupt else status

    return Highs(*arguments)


def _clarabel(_library: Any, original: Any, budget: Budget, *arguments: Any) -> Any:
    solver = original(*arguments)
    solver.set_termination_callback(lambda _: budget.interrupted)

    def solve() -> Any:
        result = solver.solve()
        if str(result.status) != "CallbackTerminated":
            return result
        fields = {name: getattr(result, name) for name in dir(result) if name[0] != "_"}
        return SimpleNamespace(**fields | {"status": "MaxIterations"})

    return SimpleNamespace(solve=solve)


def _osqp(library: Any, original: Any, budget: Budget) -> Any:
    statuses = library.SolverStatus

    class Osqp(original):
        def solve(self, **settings: Any) -> Any:
            if not budget.interrupted:
                result = super().solve(**settings)
                if result.info.status_val != statuses.OSQP_SIGINT:
                    return result
                budget.interrupt()
                budget.iterations += result.info.iter
            # The iterate is kept but not reported, until one more step ends at a limit.
            self.update_settings(max_iter=1, warm_starting=True)
            result = super().solve(**settings)
            if result.info.status_val == statuses.OSQP_SIGINT:  # left from the first run
                result.info.status_val = int(statuses.OSQP_MAX_ITER_REACHED)
            return result

    return Osqp()


def _scs(library: Any, original: Any, budget: Budget, *arguments: Any, **settings: Any) -> Any:
    """SCS erases its iterate at Ctrl-C, so there is no point to rescue."""
    if budget.interrupted:
        settings["max_iters"] = 1
    result = original(*arguments, **settings)
    if result["info"]["status_val"] == library.SIGINT:
        budget.interrupt()
    return result


def _scip(_library: Any, original: Any, budget: Budget) -> Any:
    class Model(original):
        def optimize(self) -> None:
            if budget.interrupted:
                self.setParam("limits/time", 0)
            super().optimize()
            if super().getStatus() == "userinterrupt":
                budget.interrupt()

        def getStatus(self) -> str:
            status = super().getStatus()
            return "timelimit" if status == "userinterrupt" else status

    return Model()


_ENTRIES: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "highs": ("highspy", "Highs", _highs),
    "scipy": ("scipy.optimize._highspy._core", "_Highs", _highs),
    "clarabel": ("clarabel", "DefaultSolver", _clarabel),
    "osqp": ("osqp", "OSQP", _osqp),
    "scs": ("scs", "solve", _scs),
    "scip": ("pyscipopt.scip", "Model", _scip),
}
"""For each backend: the module, the name in it that the toolkits call, and the replacement."""


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptible(name: str, budget: Budget) -> Iterator[None]:
    """Within this, Ctrl-C stops that backend. Only the main thread is affected."""
    original = None
    if name in _ENTRIES and _on_main_thread():
        module, entry, replacement = _ENTRIES[name]
        with suppress(ImportError, AttributeError):  # SciPy's is private, and may move
            library = import_module(module)
            original = getattr(library, entry)
    if original is None:
        yield
        return
    connected = partial(replacement, library, original, budget)

    def create(*arguments: Any, **settings: Any) -> Any:
        return (connected if _on_main_thread() else original)(*arguments, **settings)

    setattr(library, entry, create)
    try:
        yield
    finally:
        setattr(library, entry, original)
