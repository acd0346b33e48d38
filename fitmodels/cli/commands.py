"""The commands. Each yields the text to print."""

import json
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import fitmodels as fm
from fitmodels import saving, text
from fitmodels.cli import output
from fitmodels.cli.data import open_table
from fitmodels.cli.groups import joined, read_groups, split
from fitmodels.cli.models import builder
from fitmodels.files import write_atomically
from fitmodels.inputs import Features


def fit(args: Namespace) -> Iterator[str]:
    """Fit one model; with ``--by``, to each group. A failed group spares the rest."""
    options, build = _options(args), builder(args)
    options.setdefault("proof", args.proof)
    output.check_outputs(args)
    columns, groups = read_groups(args)
    by, recorded = joined(columns), columns[0] if len(columns) == 1 else columns
    fits, failures = {}, {}
    for label, rows in groups.items():
        try:
            fits[label], doubts = build(rows)._solve(args.solver, **options)
        except fm.FitError as error:
            if not by:
                raise
            failures[label], doubts = str(error), []
        for doubt in doubts:
            warnings.warn(f"{by} {label!r}: {doubt}" if by else doubt, fm.FitWarning, stacklevel=1)
        if label in fits and "Ctrl-C" in str(doubts):
            failures |= {
                other: "stopped by Ctrl-C" for other in groups if other not in {*fits, *failures}
            }
            break
    if fits and not by:
        yield output.as_json(fits[""].to_dict()) if args.json else fits[""].summary()
    elif fits and args.json:
        results = {
            label: fits[label].to_dict()
            if label in fits
            else {"status": "failed", "error": failures[label]}
            for label in groups
        }
        yield output.as_json({"by": recorded, "groups": results})
    elif fits:
        yield "\n\n".join(f"{text.printable(f'{by} = {label}')}\n{f}" for label, f in fits.items())
    if fits and args.save:
        saving.save(fits if by else fits[""], args.save, not args.without_data, recorded)
    if fits and args.plot:
        output.write_plot(fits, args.plot)
    if failures:
        label, reason = next(iter(failures.items()))
        raise fm.SolverError(
            f"{len(failures)} of {len(groups)} groups failed; {by} {label!r}: {reason}"
        )


def predict(args: Namespace) -> Iterator[str]:
    """A file's rows with a saved fit's prediction added."""
    output.check_outputs(args)
    by, loaded = saving.load_grouped(args.fit)
    fits = loaded if by else {"": loaded}
    labels = [by] if isinstance(by, str) else by or []
    first = next(iter(fits.values()))
    features = first.model.features
    levels = first.quantiles.tolist() if isinstance(first, fm.MultiQuantileResult) else []
    read = _formula_features if features.formula else _plain_features
    table, rows, names = read(args, features, labels)
    values = dict[int, Any]()
    for label, part in split(rows, labels):
        if label not in fits:
            raise fm.InputError(f"{args.fit} has no fit for {joined(labels)} {label!r}")
        points = part[list(names)]
        if not features.formula:
            points = points.set_axis(features.names, axis=1)
        values |= dict(zip(part.index, fits[label].predict(points).tolist(), strict=True))
    predictions = [values[row] for row in rows.index]
    if args.json:
        heading = {"quantiles": levels} if levels else {}
        content = output.as_json(heading | {"predictions": predictions}) + "\n"
    else:
        added = _prediction_columns(predictions, levels, table.names)
        content = output.as_csv(table.as_written().loc[rows.index].assign(**added))
    if args.output:
        write_atomically(args.output, content.encode())
    else:
        yield content[:-1]


def _prediction_columns(
    predictions: list[Any], levels: list[float], taken: Sequence[str]
) -> dict[str, list[float]]:
    """One, or one for each quantile, under names that the file lacks."""
    by_level = {f"prediction_{q}": [row[k] for row in predictions] for k, q in enumerate(levels)}
    columns = by_level or {"prediction": predictions}
    while any(name in taken for name in columns):
        columns = {f"{name}_": values for name, values in columns.items()}
    return columns


def _plain_features(args: Namespace, features: Features, by: list[str]) -> tuple[Any, Any, Any]:
    """The table, its rows to predict, and the names of the features among them."""
    table = open_table(args, [*(args.x or features.labels or ()), *by], None)
    in_order = features.labels is None and len(table.names) == features.count
    names = args.x or (table.names if in_order else features.names)
    rows = table.values(names, args.drop_missing, by)
    if len(names) != features.count:
        raise fm.InputError(f"the fit has {features.count} feature(s); give one --x for each")
    return table, rows, names


def _formula_features(args: Namespace, features: Features, by: list[str]) -> tuple[Any, Any, Any]:
    """The same for a formula, whose categories stay text."""
    if args.x:
        raise fm.InputError("a fit from a formula finds its columns by name, and takes no --x")
    names, texts = features.formula.features, features.formula.text_columns()
    table = open_table(args, [*names, *by], None)
    numeric = [name for name in names if name not in texts]
    return table, table.values(numeric, args.drop_missing, [*texts, *by]), names


def compare(args: Namespace) -> Iterator[str]:
    """Fit one model with several solvers."""
    model = builder(args)(read_groups(args)[1][""])
    names = args.solver and [name.strip() for given in args.solver for name in given.split(",")]
    table = fm.compare(model, names, **_limits(args))
    if not table.fits:
        raise fm.SolverError("; ".join(table.failures.values()))
    best = min(table.fits.values(), key=lambda f: (f.status != fm.Status.OPTIMAL, f.objective))
    result = best.to_dict() | {"comparison": table.rows()}
    yield output.as_json(result) if args.json else f"{model!r}\n{table}"


def reproduce(args: Namespace) -> Iterator[str]:
    """A paper's tables, or all five papers'."""
    found = fm.reproduce(args.paper, full=args.full, time_limit=args.time_limit)
    yield output.as_json(found.to_dict()) if args.json else repr(found)


def demo(args: Namespace) -> Iterator[str]:
    """The stack loss data in three norms, with the solvers side by side."""
    X, y = fm.datasets.stackloss()
    parts = ["Stack loss (Brownlee, 1965): 21 days of a plant that oxidises ammonia."]
    for loss in ("l2", "linf", "l1"):
        model = fm.LinearFit(X, y, loss=loss)
        papers = "gradient" if loss == "l2" else "subgradient"
        table = fm.compare(model, ["auto", papers, "highs", "osqp", "clarabel"])
        parts.append(f"{model!r}\n{table}")
    parts += [table["auto"].summary(), f"Rechecked with numpy alone:\n{table['auto'].verify()}"]
    yield "\n\n".join(parts)


def _limits(args: Namespace) -> dict[str, Any]:
    return {"tol": args.tol, "time_limit": args.time_limit, "max_iter": args.max_iter}


def _options(args: Namespace) -> dict[str, Any]:
    """The limits and each ``--option``, none of which may override another."""
    options = _limits(args)
    for key, value in map(_option, args.option):
        if options.get(key) not in (None, value):
            raise fm.InputError(f"{key} is given twice, as {options[key]!r} and as {value!r}")
        options[key] = value
    return options


def _option(setting: str) -> tuple[str, Any]:
    key, equals, value = setting.partition("=")
    if not equals or key == "solver":
        raise fm.InputError(f"--option takes a solver's option as KEY=VALUE, got {setting!r}")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return key, value
