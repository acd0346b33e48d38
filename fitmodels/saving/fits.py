"""A fit and its model as a record. The names here are the file format."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitmodels.inputs import Data, Features
from fitmodels.models.base import DataModel, Model
from fitmodels.models.record import ModelRecord
from fitmodels.models.registry import MODELS, Entry
from fitmodels.result import Fit
from fitmodels.saving import certificates, functions
from fitmodels.saving.callables import describe_function, restore_functions
from fitmodels.saving.limits import check_features
from fitsolvers.budget import Step
from fitsolvers.errors import FitWarning, InputError
from fitsolvers.losses import restore_loss
from fitsolvers.status import Status

_FIGURES = ("objective", "lower_bound", "gap", "floor", "tol")
_EFFORT = ("solver", "method", "iterations", "solve_time")
_FEATURES = ("count", "labels", "flat", "dates", "target")
_LATER_FEATURES = ("durations", "zones", "target_is_duration")
"""Written only where they are set, and so optional."""
_SAMPLES = 200


def describe_fit(fit: Fit, with_data: bool) -> dict[str, Any]:
    """Arrays stay arrays."""
    model, features = fit.model, fit.model.features
    entry, rows = MODELS[model._name], getattr(model, "data", None) if with_data else None
    with_rows = rows is not None or not issubclass(entry.model, DataModel)
    loss = getattr(model, "loss", None)
    return {
        "model": {
            "name": model._name,
            "description": repr(model),
            "settings": model._settings(),
            "loss": loss and loss.saved,
            "options": model._options(),
            "constraints": model._constraint_count(),
            "features": {
                **{name: getattr(features, name) for name in _FEATURES},
                **{name: value for name in _LATER_FEATURES if (value := getattr(features, name))},
                "formula": features.formula and features.formula.describe(),
            },
            "data": rows and {"X": rows.X, "y": rows.y, "weights": rows.weights},
        },
        "callables": _callables(fit, entry),
        "function": functions.describe(fit.function, entry),
        **{name: getattr(fit, name) for name in _FIGURES + _EFFORT},
        "status": str(fit.status),
        "history": np.array(fit.history, float),
        "residuals": fit.residuals if with_rows else np.empty(0),
        "certificate": certificates.describe(fit.certificate, entry.certificate, with_rows),
    }


def _callables(fit: Fit, entry: Entry) -> list[dict[str, Any]]:
    own = fit.model._callables() or getattr(getattr(fit.function, "basis", None), "functions", [])
    points = fit.model._sample_points(np.random.default_rng(0), _SAMPLES)
    records = [describe_function(f, points, entry.pointwise) for f in own]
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
    entry, figures = MODELS[stated["name"]], {name: record[name] for name in _FIGURES + _EFFORT}
    callables = restore_functions(record["callables"], entry.pointwise, given)
    fit = entry.model._result(
        model=_restore_model(entry, stated, callables),
        function=functions.restore(record["function"], entry, callables),
        **figures,
        status=Status(record["status"]),
        history=tuple(Step(int(row[0]), *row[1:]) for row in record["history"].tolist()),
        residuals=record["residuals"],
        certificate=certificates.restore(record["certificate"], entry.certificate, figures),
    )
    checks = fit.verify().checks if given and not isinstance(fit.model, ModelRecord) else ()
    if not all(check.passed for check in checks if check.name == "objective"):
        raise InputError("those functions do not give the saved fit's objective")
    return fit


def _restore_model(entry: Entry, stated: dict[str, Any], callables: list[Any]) -> Model[Any]:
    own = stated["features"]
    options = stated["options"]
    rows = stated["data"]
    loss = stated["loss"]
    labels = own["labels"] and tuple(own["labels"])
    features = Features(own["count"], labels, own["flat"], tuple(own["dates"]), own["target"])
    features = replace(
        features,
        durations=tuple(own.get("durations", ())),
        zones=tuple((j, zone) for j, zone in own.get("zones", ())),
        target_is_duration=bool(own.get("target_is_duration")),
    )
    check_features(features, rows)
    if own["formula"]:
        from fitmodels.models.formula import Formula

        features = replace(features, formula=Formula.restore(own["formula"]))
    # A model calls functions of all points as soon as it is stated; pointwise ones only later.
    usable = entry.pointwise or all(getattr(f, "tape", True) is not None for f in callables)
    data = rows and Data(rows["X"], rows["y"], rows["weights"], features)
    model: Any = usable and entry.model._restored(
        options, callables, data, loss and restore_loss(loss)
    )
    if not model:
        described = stated["name"], stated["description"], stated["settings"], options
        return ModelRecord(*described, features, "data" if usable else "functions")
    if stated["constraints"]:
        model._lost_constraints = stated["constraints"]
    return model
