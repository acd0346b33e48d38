"""R-style formulas for `LinearFit.from_formula`, on formulaic."""

import ast
import warnings
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from fitsolvers.errors import FitWarning, InputError, UnsupportedError

_TRANSFORMS = "C I Q bs cr cc poly center scale standardize log log2 log10 exp exp2 exp10"
_NUMPY = "log log1p log2 log10 exp sqrt abs sin cos tan tanh minimum maximum"
_CALLS = {*_TRANSFORMS.split(), *(f"np.{name}" for name in _NUMPY.split())}
_LEAVES = ast.Name | ast.Constant | ast.operator | ast.unaryop | ast.cmpop | ast.Load
_CALLS |= {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly")}


class Formula:
    """A formula, with the levels and the scaling that it learnt from its data.

    Attributes
    ----------
    X : data frame
        Without the intercept's column.
    y : series
    intercept : bool
    """

    def __init__(self, text: str, data: Any) -> None:
        self.text, frame = text, _frame(data)
        try:
            matrices = _materialise(text, frame)
            y, X = matrices.lhs, matrices.rhs
        except AttributeError:
            raise InputError(f"the formula {text!r} must be like 'y ~ x + C(g)'") from None
        if not isinstance(X, formulaic.ModelMatrix) or y.shape[1] != 1:
            raise InputError(
                f"the formula {text!r} must have one numeric response and one right side"
            )
        self._spec, self.intercept = X.model_spec, "Intercept" in X.columns
        self.X, self.y = _plain(X), pd.DataFrame(y).iloc[:, 0]
        used = {str(name) for side in (X, y) for name in side.model_spec.required_variables}
        used |= {name for name in frame.columns if f"Q('{name}')" in text.replace('"', "'")}
        self._data = frame[[name for name in frame.columns if name in used]].copy()

    def columns(self, data: Any) -> pd.DataFrame:
        """The model's columns for new rows."""
        return _plain(_materialise(self._spec, _frame(data)))

    def describe(self) -> dict[str, Any] | None:
        """For a saved fit, which learns the levels again from the columns that are used."""
        if not _is_plain(self.text):
            message = (
                "the formula holds code that a saved fit may not run; "
                "once loaded, predict needs the columns in feature_names"
            )
            warnings.warn(message, FitWarning, stacklevel=5)
            return None
        return {
            "text": self.text,
            "columns": [_describe_column(self._data[name]) for name in self._data],
        }

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Formula":
        """The inverse of `describe`."""
        if not _is_plain(record["text"]):
            raise UnsupportedError(
                f"the saved formula {record['text']!r} holds code, which is never run"
            )
        columns = {
            c["name"]: c["values"]
            if c["levels"] is None
            else pd.Categorical.from_codes(c["values"], c["levels"])
            for c in record["columns"]
        }
        return cls(record["text"], pd.DataFrame(columns))

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._data)


def _frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        return data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"data must be a data frame or a dict of columns: {error}") from None


def _materialise(spec: Any, frame: pd.DataFrame) -> Any:
    settings = {"na_action": "raise"} if isinstance(spec, str) else {}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # it would encode zeros
            return formulaic.model_matrix(spec, frame, context={}, **settings)
    except (FormulaicError, DataMismatchWarning, ValueError, SyntaxError) as error:
        gaps = [name for name in frame if f"`{name}`" in str(error) and frame[name].isna().any()]
        where = f" (first at row {frame[gaps[0]].isna().argmax()})" if gaps else ""
        raise InputError(
            f"cannot apply the formula: {str(error).splitlines()[0]}{where}"
        ) from error


def _plain(matrix: Any) -> pd.DataFrame:
    return pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")


def _describe_column(column: pd.Series) -> dict[str, Any]:
    if column.dtype.kind in "fiub":
        return {"name": column.name, "values": np.asarray(column.to_numpy()), "levels": None}
    levels = column.astype("category").cat
    names = [v if isinstance(v, int | float) else str(v) for v in levels.categories.tolist()]
    return {"name": column.name, "values": levels.codes.to_numpy(), "levels": names}


def _is_plain(text: str) -> bool:
    """Whether every factor is arithmetic on columns and known transforms. Parsing runs nothing."""

    def allowed(node: ast.AST) -> bool:
        match node:
            case ast.Call(called, arguments, keywords):
                return ast.unparse(called) in _CALLS and all(
                    map(allowed, [*arguments, *(k.value for k in keywords)])
                )
            case ast.Attribute():
                return ast.unparse(node) in _CALLS | {"np.pi"}
            case ast.BinOp() | ast.UnaryOp() | ast.Compare() | ast.List() | ast.Tuple():
                return all(map(allowed, ast.iter_child_nodes(node)))
        return isinstance(node, _LEAVES)

    try:
        context: dict[str, Any] = {"__formulaic_variables_available__": []}
        formula = formulaic.Formula.from_spec(text, context=context)
        factors = (factor for term in (*formula.lhs, *formula.rhs) for factor in term.factors)
        code = [f.expr for f in factors if f.eval_method.value == "python"]
        return all(allowed(ast.parse(expression, mode="eval").body) for expression in code)
    except (FormulaicError, SyntaxError, AttributeError):
        return False
