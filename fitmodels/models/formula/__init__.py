"""R-style formulas for the linear models' `from_formula`, on formulaic."""

import ast
import copy
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from fitmodels.designs import checked_design
from fitmodels.expressions import quoted
from fitmodels.inputs import Data
from fitmodels.models.formula import columns
from fitmodels.models.formula.dependence import moved_columns, telling_rows
from fitmodels.models.formula.factors import Factor, column_of
from fitmodels.models.formula.sparse import SparseMaterializer
from fitmodels.models.formula.terms import Terms
from fitsolvers.arrays import Floats
from fitsolvers.errors import FitWarning, InputError, UnsupportedError


class Formula:
    """A formula, with the levels and the scaling that it learnt from its data.

    A column of dates or durations counts in days, except in a factor that asks for its calendar.
    So the other factors are rewritten to read a second column, which holds the days.
    Integers count as floats, whose products do not wrap round. If one factor needs a column's
    integers, the others read its floats from a second column in the same way.

    Attributes
    ----------
    X : data frame or sparse matrix
        Without the intercept's column. Sparse if dummies make it large and mostly zeros.
    labels : tuple of str
        The names of its columns.
    y : series
    intercept : bool
    features : list of str
        The columns of the data that the right side reads.
    """

    def __init__(self, text: str, data: Any) -> None:
        self.text, frame = text, columns.as_frame(data)
        terms = Terms(text, frame.columns)
        self._is_plain = terms.is_plain
        self._own_code = [factor for factor in terms.factors.values() if not factor.is_plain]
        self._data = columns.tidied(frame, [*terms.response, *terms.features])
        self.features = [name for name in terms.features if name in self._data]
        self._is_sparse = terms.choose_sparse(len(frame), self._levels)
        times = {name: columns.times_of(column) for name, column in self._data.items()}
        self._clocks = {name: found[1] for name, found in times.items() if found}
        self._objects = {n: frame[n].copy() for n in self._clocks if frame[n].dtype == object}
        self._aliases = {name: f"_days_{j}_" for j, name in enumerate(self._clocks)}
        self._exact = {n for f in terms.factors.values() if f.needs_integers for n in f.names}
        self._floats = {
            name: f"_float_{j}_"
            for j, (name, column) in enumerate(self._data.items())
            if name in self._exact and column.dtype.kind in "fiu"
        }
        self._code = {
            expr: _renamed(factor.tree, aliases)
            for expr, factor in terms.factors.items()
            if (aliases := self._aliases_in(factor))
        }
        sides, given = terms.replaced(self._code), self._with_floats(self._with_days(self._data))
        y = _materialise(sides.lhs, given, is_new=True, is_sparse=False)
        if y.shape[1] != 1:
            raise InputError(
                f"the formula {quoted(text)} must have one numeric response and one right side"
            )
        X = _materialise(sides.rhs, given, is_new=True, is_sparse=self._is_sparse)
        self._spec, self.intercept = X.model_spec, "Intercept" in X.model_spec.column_names
        self.labels = self._labels(X)
        self.X = X.__wrapped__ if self._is_sparse else self._as_given(X)
        self.y = self._as_given(y).iloc[:, 0]

    def rows(self, weights: Any) -> Data:
        """The checked data, whose features know this formula."""
        rows = checked_design(self.X, self.y, weights, self.labels)
        features = replace(rows.features, labels=self.labels, formula=self)
        if self._is_sparse:
            places = enumerate(self.labels)
            clocks = {j: self._clocks[name] for j, name in places if name in self._clocks}
            features = features.with_clocks(clocks)
        return replace(rows, features=features)

    def columns(self, data: Any) -> Any:
        """The model's columns for new rows, in the form of `X`."""
        categories = {name for name in self.features if self._data[name].dtype == "category"}
        frame = columns.tidied(columns.as_frame(data), self.features, categories)
        if missing := [name for name in self.features if name not in frame]:
            raise InputError(f"X lacks the column {missing[0]!r}, which the formula reads")
        if self._across_rows and not all(frame[n].equals(self._data[n]) for n in self.features):
            warnings.warn(
                f"{self._across_rows} is computed afresh from the rows to predict, so each "
                "prediction depends on the other rows; use center() or scale(), which keep the "
                "fitted mean and spread, or make it a column of the data",
                FitWarning,
                stacklevel=4,
            )
        return self._design(frame)

    def text_columns(self) -> list[str]:
        """The features that hold text."""
        cells = ((name, self._data[name].iloc[0]) for name in self.features)
        return [name for name, cell in cells if isinstance(cell, str)]

    def describe(self) -> dict[str, Any] | None:
        """For a saved fit, which learns the levels again from the columns that are used."""
        if not self._is_plain:
            message = (
                "the formula holds code that a saved fit may not run; "
                "once loaded, predict needs the columns in feature_names"
            )
            warnings.warn(message, FitWarning, stacklevel=5)
            return None
        return {"text": self.text, "columns": [columns.describe(c) for _, c in self._data.items()]}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Formula":
        """The inverse of `describe`."""
        frame = pd.DataFrame({each["name"]: columns.restore(each) for each in record["columns"]})
        if not Terms(record["text"], frame.columns).is_plain:
            raise UnsupportedError(
                f"the saved formula {quoted(record['text'])} holds code, which is never run"
            )
        return cls(record["text"], frame)

    def as_first_released(self) -> "Formula":
        """For the pickles of release 0.1.0, in which ``date`` objects made categories."""
        categories = {name: pd.Categorical(column) for name, column in self._objects.items()}
        return Formula(self.text, self._data.assign(**categories)) if categories else self

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._data)

    def _design(self, frame: pd.DataFrame) -> Any:
        given = self._with_floats(self._with_days(frame))
        X = _materialise(self._spec, given, is_new=False, is_sparse=self._is_sparse)
        return X.__wrapped__ if self._is_sparse else self._labelled(X)

    @cached_property
    def _across_rows(self) -> str:
        """A term whose value at a row depends on the other rows, if any. No plain one does."""
        read = {name for factor in self._own_code for name in factor.names}
        if not (names := [name for name in self.features if name in read]):
            return ""
        places = [j for j, label in enumerate(self.labels) if label not in self._clocks]

        def numbers(X: Any, rows: list[int]) -> Floats:
            if self._is_sparse:
                return X[rows].toarray()[:, places]
            return X.iloc[rows, places].to_numpy(float)

        rows, data = telling_rows(self._data[names]), self._data[self.features]
        moved = moved_columns(
            rows, numbers(self.X, rows), lambda row: numbers(self._design(data.iloc[[row]]), [0])
        )
        if moved is None:
            return f"a term of {quoted(self.text)}"
        return f"the term {quoted(self.labels[places[moved[0]]])}" if moved else ""

    def _levels(self, factor: Factor) -> int:
        """How many categories a factor has; one for numbers, and for the user's own code."""
        given = {name: self._data[name] for name in factor.names if name in self._data}
        if not (factor.makes_categories or any(c.dtype.kind == "O" for c in given.values())):
            return 1
        values = given.get(factor.column or factor.category or "")
        if values is None and factor.is_plain:
            aliases = {name: f"_column_{j}_" for j, name in enumerate(given)}
            scope = TRANSFORMS | {aliases[name]: column for name, column in given.items()}
            # Whatever fails here is reported when the formula is applied.
            with suppress(Exception), np.errstate(all="ignore"):
                found = stateful_eval(_renamed(factor.tree, aliases), scope, None, None, None)
                values = pd.Series(getattr(found, "__wrapped__", found))
        if values is None:
            return 1
        if isinstance(values.dtype, pd.CategoricalDtype):
            return len(values.dtype.categories)
        return values.nunique() if factor.makes_categories or values.dtype == object else 1

    def _aliases_in(self, factor: Factor) -> dict[str, str]:
        """The second columns that a factor reads in place of those that it names."""
        aliases = {} if factor.needs_calendar else self._aliases
        if not (factor.needs_integers or factor.column):
            aliases = aliases | self._floats
        return {name: aliases[name] for name in factor.names if name in aliases}

    def _with_floats(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Integers as floats, or as 64 bits where a factor needs them."""
        added = {}
        for name, column in frame.items():
            if column.dtype.kind in "iu":
                added[name] = columns.widened(column, is_exact=name in self._exact)
            if name in self._floats:
                added[self._floats[name]] = columns.widened(column, is_exact=False)
        if not added:
            return frame
        return pd.DataFrame(dict(frame.items()) | added, frame.index)

    def _with_days(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each column of times in the form that was fitted, and again in days under its alias."""
        added = {}
        for name, column in frame.items():
            fitted = self._clocks.get(name)
            found = columns.times_of(column, fitted)
            kind = fitted.kind if fitted else "numbers"
            if found and found[1].kind != kind and self._data[name].dtype != "category":
                raise InputError(
                    f"the column {name!r} holds {found[1].kind} where the model was fitted to "
                    f"{kind}"
                )
            if fitted and (found or column.dtype.kind in "fiu"):
                days = found[0] if found else column.to_numpy(float)
                added[self._aliases[name]] = days
                if column.dtype != self._data[name].dtype:
                    added[name] = columns.as_times(
                        days, fitted, columns.period_of(self._data[name])
                    )
        return frame.assign(**added) if added else frame

    def _labels(self, matrix: Any) -> tuple[str, ...]:
        """Without the intercept, and as the user wrote the factors."""
        labels = [name for name in matrix.model_spec.column_names if name != "Intercept"]
        for expr, code in sorted(self._code.items(), key=lambda pair: -len(pair[1])):
            labels = [label.replace(code, expr) for label in labels]
        return tuple(labels)

    def _labelled(self, matrix: Any) -> pd.DataFrame:
        frame = pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")
        return frame.set_axis(list(self._labels(matrix)), axis=1)

    def _as_given(self, matrix: Any) -> pd.DataFrame:
        """With times again where a term is just such a column, so that a fit knows them."""
        frame = self._labelled(matrix)
        return frame.assign(**{n: self._data[n].array for n in self._clocks if n in frame})


def _renamed(tree: ast.expr, aliases: dict[str, str]) -> str:
    """The code of a factor, with other names for some columns."""

    class Rename(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            name = column_of(node)
            return ast.Name(aliases[name]) if name in aliases else self.generic_visit(node)

    return ast.unparse(Rename().visit(copy.deepcopy(tree)))


def _materialise(spec: Any, frame: pd.DataFrame, *, is_new: bool, is_sparse: bool) -> Any:
    settings = {"na_action": "raise"} if is_new else {}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # it would encode zeros
            if is_sparse:
                materializer = SparseMaterializer(frame, context={})
                return materializer.get_model_matrix(spec, output="sparse", **settings)
            return formulaic.model_matrix(spec, frame, context={}, **settings)
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError, SyntaxError) as error:
        gaps = [name for name in frame if f"`{name}`" in str(error) and frame[name].isna().any()]
        where = f" (first at row {frame[gaps[0]].isna().argmax()})" if gaps else ""
        reason = str(error).partition("\n")[0]
        raise InputError(f"cannot apply the formula: {reason}{where}") from error
