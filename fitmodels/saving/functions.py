"""Fitted functions and certificates as records. The names here are the file format."""

from types import SimpleNamespace
from typing import Any

from fitmodels.functions.black_box import BlackBox
from fitmodels.functions.broken_line import BrokenLine
from fitmodels.functions.combination import Combination
from fitmodels.functions.expansion import Basis, Expansion
from fitmodels.functions.hinge_sum import HingeSum
from fitmodels.functions.max_affine import MaxAffine
from fitmodels.functions.polynomial import NewtonBasis, Polynomial
from fitmodels.functions.positive_part import PositivePart
from fitmodels.functions.segments import Segments
from fitmodels.functions.spline import Spline
from fitsolvers.linear.plane import Plane

_KINDS: dict[str, tuple[type, str]] = {
    "plane": (Plane, "coef origin level offset"),
    "linear": (Combination, "plane"),
    "newton basis": (NewtonBasis, "nodes scales"),
    "polynomial": (Polynomial, "plane basis"),
    "basis": (Basis, "flat first"),
    "expansion": (Expansion, "plane basis"),
    "positive part": (PositivePart, "basis factors"),
    "broken line": (BrokenLine, "knots heights level"),
    "segments": (Segments, "starts heights slopes level"),
    "max-affine": (MaxAffine, "coef offset origin level sign"),
    "hinge sum": (HingeSum, "coef offset signs origin level"),
    "spline": (Spline, "breaks coefficients"),
    "black box": (BlackBox, ""),
}
_NAMES = {kind: name for name, (kind, _) in _KINDS.items()}
_EVIDENCE = (
    *("statistics", "dual", "dependent", "pairs", "from_beta", "node_rows", "factor"),
    *("smoothing", "nodes", "modes", "multipliers", "pull", "edges", "point", "cells"),
)


def describe(function: Any) -> Any:
    """Without the user's own functions, which are stored apart."""
    if (name := _NAMES.get(type(function))) is None:
        return function
    fields = _KINDS[name][1].split()
    return {"kind": name} | {field: describe(getattr(function, field)) for field in fields}


def restore(record: Any, callables: list[Any]) -> Any:
    """The inverse of `describe`."""
    if not isinstance(record, dict):
        return record
    kind, fields = _KINDS[record["kind"]]
    own = [tuple(callables)] if kind is Basis else callables[:1] if kind is BlackBox else []
    return kind(*own, *(restore(record[field], callables) for field in fields.split()))


def describe_certificate(certificate: Any, with_rows: bool) -> dict[str, Any]:
    """What `Fit.verify` and the result's own attributes need."""
    names = _EVIDENCE if with_rows else ("statistics", "smoothing")
    record = {name: getattr(certificate, name) for name in names if hasattr(certificate, name)}
    if with_rows and (held := getattr(certificate, "constrained", None)):
        matrix = held.region.matrix.tocoo()
        region = {
            "entries": matrix.data,
            "rows": matrix.row,
            "columns": matrix.col,
            "shape": matrix.shape,
        }
        region |= {"limits": held.region.limits, "cones": held.region.cones}
        record["constrained"] = held._asdict() | {"region": region}
    return record


def restore_certificate(record: dict[str, Any]) -> SimpleNamespace:
    """The inverse of `describe_certificate`."""
    certificate = SimpleNamespace(**record)
    if record.get("pairs") is not None:
        from fitsolvers.convex.problem import Pairs

        certificate.pairs = Pairs(*record["pairs"])
    if held := record.get("constrained"):
        from scipy import sparse

        from fitmodels.formulations.convex import Constrained
        from fitmodels.verification.cones import Cone, Region

        r = held["region"]
        matrix = sparse.csr_array((r["entries"], (r["rows"], r["columns"])), tuple(r["shape"]))
        region = Region(matrix, r["limits"], [Cone(*cone) for cone in r["cones"]])
        certificate.constrained = Constrained(**held | {"region": region})
    return certificate
