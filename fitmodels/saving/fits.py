"""A fit and its model as a record. The names here are the file format."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import fitmodels as fm
from fitmodels.inputs import Data, Features
from fitmodels.models.base import DataModel, Model
from fitmodels.models.record import ModelRecord
from fitmodels.result import Fit
from fitmodels.saving import functions
from fitmodels.saving.callables import describe_function, restore_functions
from fitsolvers.budget import Step
from fitsolvers.errors import FitWarning, InputError
from fitsolvers.losses import restore_loss
from fitsolvers.status import Status

_MODELS = (
    *("LinearFit", "PolynomialFit", "BasisFit", "ConvexRegression", "ConvexSpline", "HingeFit"),
    *("MaxAffineFit", "HingingHyperplanes", "SegmentedFit", "BestApproximation", "GlobalMinimum"),
)
_FIGURES = (
    "objective",
    "lower_bound",
    "gap",
    "floor",
    "tol",
    "solver",
    "method",
    "iterations",
    "solve_time",
)
_SAMPLES = 200


def describe_fit(fit: Fit, with_data: bool) -> dict[str, Any]:
    """Arrays stay arrays."""
    model, features = fit.model, fit.model.features
    data = getattr(model, "data", None) if with_data else None
    rows = data if isinstance(data, Data) else None
    with_rows = rows is not None or model._name in ("BestApproximation", "GlobalMinimum")
    loss = getattr(model, "loss", None)
    return {
        "model": {
            "name": model._name,
            "description": repr(model),
            "settings": model._settings(),
            "loss": loss and loss.saved,
            "options": {name: value for name, value in model._options().items() if name != "basis"},
            "constraints": model._constraint_count(),
            "features": {
                **{
                    name: getattr(features, name)
                    for name in ("count", "labels", "flat", "dates", "target")
                },
                "formula": features.formula and features.formula.describe(),
            },
            "data": rows and {"X": rows.X, "y": rows.y, "weights": rows.weights},
        },
        "callables": _callables(fit),
        "function": functions.describe(fit.function),
        **{name: getattr(fit, name) for name in _FIGURES},
        "status": str(fit.status),
        "history": np.array(fit.history, float),
        "residuals": fit.residuals if with_rows else np.empty(0),
        "certificate": functions.describe_certificate(fit.certificate, with_rows),
    }


def _callables(fit: Fit) -> list[dict[str, Any]]:
    model, rng = fit.model, np.random.default_rng(0)
    if model._name == "GlobalMinimum":
        low, high = model._options()["bounds"].T
        points, single = rng.uniform(low, high, (_SAMPLES, len(low))), True
        own = model._callables()
    elif own := list(getattr(getattr(fit.function, "basis", None), "functions", ())):
        single = False
        if isinstance(model, DataModel):
            points = model.data.X[rng.integers(len(model.data.X), size=10 * _SAMPLES)]
            points = points[:, 0] if model.features.flat else points
        else:
            low, high = model._options().get("interval", (0, 1))
            points = rng.uniform(low, high, _SAMPLES)
    records = [describe_function(function, points, single) for function in own]
    if lost := [str(j) for j, record in enumerate(records) if record["nodes"] is None]:
        message = (
            f"function {', '.join(lost)} of the model cannot be stored exactly; to predict, "
            "pass all of them to load as functions=[...]"
        )
        warnings.warn(message, FitWarning, stacklevel=5)
    return records


def restore_fit(record: dict[str, Any], given: Sequence[Callable[..., Any]] | None) -> Fit:
    """The inverse of `describe_fit`."""
    stated = record["model"]
    kind = getattr(fm, _MODELS[_MODELS.index(stated["name"])])
    callables = restore_functions(record["callables"], kind is fm.GlobalMinimum, given)
    fit = kind._result(
        model=_restore_model(kind, stated, callables),
        function=functions.restore(record["function"], callables),
        **{name: record[name] for name in _FIGURES},
        status=Status(record["status"]),
        history=tuple(Step(int(row[0]), *row[1:]) for row in record["history"].tolist()),
        residuals=record["residuals"],
        certificate=functions.restore_certificate(record["certificate"]),
    )
    checks = fit.verify().checks if given and not isinstance(fit.model, ModelRecord) else ()
    if not all(check.passed for check in checks if check.name == "objective"):
        raise InputError("those functions do not give the saved fit's objective")
    return fit


def _restore_model(kind: Any, stated: dict[str, Any], callables: list[Any]) -> Model[Any]:
    own, options, rows, loss = stated["features"], stated["options"], stated["data"], stated["loss"]
    features = Features(
        own["count"],
        own["labels"] and tuple(own["labels"]),
        own["flat"],
        tuple(own["dates"]),
        own["target"],
    )
    if own["formula"]:
        from fitmodels.models.formula import Formula

        features = replace(features, formula=Formula.restore(own["formula"]))
    if kind is fm.GlobalMinimum:
        return kind(callables[0], constraints=callables[1:], **options)
    usable = all(getattr(function, "tape", True) is not None for function in callables)
    if usable and kind is fm.BestApproximation:
        return kind(callables[1:], target=callables[0], **options)
    if not (usable and rows):
        lacking = "data" if usable else "functions"
        return ModelRecord(
            stated["name"], stated["description"], stated["settings"], options, features, lacking
        )
    options |= {"basis": callables} if callables else {}
    data = Data(rows["X"], rows["y"], rows["weights"], features)
    model = kind._stated(data, restore_loss(loss), options)
    if stated["constraints"]:
        model._lost_constraints = stated["constraints"]
    return model
