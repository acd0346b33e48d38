"""The commands. Each returns the text to print."""

import json
from argparse import Namespace
from typing import Any

import fitmodels as fm
from fitmodels.cli.models import build_model


def fit(args: Namespace) -> str:
    """Fit one model with one solver."""
    options = _limits(args) | dict(map(_option, args.option))
    result = build_model(args).solve(args.solver, **options)
    return json.dumps(result.to_dict()) if args.json else result.summary()


def compare(args: Namespace) -> str:
    """Fit one model with several solvers."""
    model = build_model(args)
    names = args.solver and [name.strip() for given in args.solver for name in given.split(",")]
    table = fm.compare(model, names, **_limits(args))
    if not table.fits:
        raise fm.SolverError("; ".join(table.failures.values()))
    if not args.json:
        return f"{model!r}\n{table}"
    best = min(table.fits.values(), key=lambda f: (f.status != fm.Status.OPTIMAL, f.objective))
    return json.dumps(best.to_dict() | {"comparison": table.rows()})


def demo(args: Namespace) -> str:
    """The stack loss data in three norms, with the solvers side by side."""
    X, y = fm.datasets.stackloss()
    parts = ["Stack loss (Brownlee, 1965): 21 days of a plant that oxidises ammonia."]
    for loss in ("l2", "linf", "l1"):
        model = fm.LinearFit(X, y, loss=loss)
        papers = "gradient" if loss == "l2" else "subgradient"
        table = fm.compare(model, ["auto", papers, "highs", "osqp", "clarabel"])
        parts.append(f"{model!r}\n{table}")
    parts += [table["auto"].summary(), f"Rechecked with numpy alone:\n{table['auto'].verify()}"]
    return "\n\n".join(parts)


def _limits(args: Namespace) -> dict[str, Any]:
    return {"tol": args.tol, "time_limit": args.time_limit, "max_iter": args.max_iter}


def _option(setting: str) -> tuple[str, Any]:
    key, equals, value = setting.partition("=")
    if not equals or key == "solver":
        raise fm.InputError(f"--option takes a solver's option as KEY=VALUE, got {setting!r}")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return key, value
