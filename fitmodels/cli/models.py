"""Turns the command line's arguments into a model."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import fitmodels as fm
from fitmodels.cli.data import Columns
from fitmodels.cli.formulas import compile_formula


class _Entry(NamedTuple):
    """`build` takes the arguments, X, y, and the loss and weights by keyword."""

    build: Callable[..., fm.Model[Any]]
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


def _basis(args: Namespace, X: Any, y: Any, **common: Any) -> fm.BasisFit:
    return fm.BasisFit(X, y, [compile_formula(f, list(X.columns)) for f in args.basis], **common)


def _spline(args: Namespace, X: Any, y: Any, loss: Any, weights: Any) -> fm.ConvexSpline:
    if loss != "l2":
        raise fm.InputError("--model spline has only the l2 loss")
    try:
        smoothing = "auto" if args.smoothing == "auto" else float(args.smoothing or 0)
    except ValueError:
        raise fm.InputError(
            f"--smoothing must be a number or auto, got {args.smoothing!r}"
        ) from None
    return fm.ConvexSpline(X, y, shape=args.shape or "convex", smoothing=smoothing, weights=weights)


def _segmented(args: Namespace, X: Any, y: Any, **common: Any) -> fm.SegmentedFit:
    return fm.SegmentedFit(
        X,
        y,
        args.segments,
        breakpoints=args.breakpoint,
        continuous=not args.jumps,
        min_points=args.min_points or 0,
        slope_bounds=args.slope[0] if args.slope and len(args.slope) == 1 else args.slope,
        monotone=args.monotone,
        **common,
    )


MODELS = {
    "linear": _Entry(
        lambda args, X, y, **common: fm.LinearFit(X, y, intercept=not args.no_intercept, **common),
        optional=("no_intercept",),
    ),
    "polynomial": _Entry(
        lambda args, X, y, **common: fm.PolynomialFit(X, y, args.degree, **common), ("degree",)
    ),
    "basis": _Entry(_basis, ("basis",)),
    "convex": _Entry(
        lambda args, X, y, **common: fm.ConvexRegression(
            X, y, shape=args.shape or "convex", monotone=args.monotone, **common
        ),
        optional=("shape", "monotone"),
    ),
    "spline": _Entry(_spline, optional=("shape", "smoothing")),
    "hinge": _Entry(
        lambda args, X, y, **common: fm.HingeFit(X, y, kind=args.kind or "max", **common),
        optional=("kind",),
    ),
    "segmented": _Entry(
        _segmented, optional=("segments", "breakpoint", "jumps", "min_points", "monotone", "slope")
    ),
    "max-affine": _Entry(
        lambda args, X, y, **common: fm.MaxAffineFit(
            X, y, args.pieces, shape=args.shape or "convex", **common
        ),
        ("pieces",),
        ("shape",),
    ),
    "hinging-hyperplanes": _Entry(
        lambda args, X, y, **common: fm.HingingHyperplanes(
            X, y, "auto" if args.hinges is None else args.hinges, **common
        ),
        optional=("hinges",),
    ),
}


def builder(args: Namespace) -> Callable[[Columns], fm.Model[Any]]:
    """What states the model of some rows. A flag that the model would ignore is an error."""
    entry, loss = MODELS[args.model], _loss(args)
    for name in (name for other in MODELS.values() for name in other.required + other.optional):
        flag, given = "--" + name.replace("_", "-"), getattr(args, name) is not None
        if name in entry.required and not given:
            raise fm.InputError(f"--model {args.model} needs {flag}")
        if given and name not in entry.required + entry.optional:
            raise fm.InputError(f"{flag} does not apply to --model {args.model}")
    return lambda rows: entry.build(args, rows.X, rows.y, loss=loss, weights=rows.weights)


def _loss(args: Namespace) -> str | fm.Quantile:
    if args.quantile is None:
        if args.loss == "quantile":
            raise fm.InputError("--loss quantile needs --quantile Q")
        return args.loss or "l2"
    if args.loss not in (None, "quantile"):
        raise fm.InputError(f"--quantile does not go with --loss {args.loss}")
    return fm.Quantile(args.quantile)
