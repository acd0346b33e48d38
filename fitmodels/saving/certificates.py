"""Certificates as records, field by field."""

from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from fitsolvers.certificates import Cone, Constrained, Pairs, ProofTree, Region
from fitsolvers.status import Claim

_OF_ANY_CLAIM = {field.name for field in fields(Claim)} - {"statistics"}


def describe(certificate: Claim, kind: type[Claim], with_rows: bool) -> dict[str, Any]:
    """The fields of that kind. Without the rows only numbers stay, since arrays could show them."""
    names = (field.name for field in fields(kind) if field.name not in _OF_ANY_CLAIM)
    record: dict[str, Any] = {name: getattr(certificate, name, None) for name in names}
    if not with_rows:
        return {k: v for k, v in record.items() if k == "statistics" or isinstance(v, float)}
    if proof := record.pop("proof", None):
        record["proof"] = [tree._asdict() for tree in proof]
    if held := record.get("constrained"):
        matrix = held.region.matrix.tocoo()
        region = {"entries": matrix.data, "rows": matrix.row, "columns": matrix.col}
        region |= {"shape": matrix.shape, "limits": held.region.limits, "cones": held.region.cones}
        record["constrained"] = held._asdict() | {"region": region}
    return record


def restore(record: dict[str, Any], kind: type[Claim], figures: dict[str, Any]) -> Claim:
    """The inverse of `describe`, given the fit's own figures. Arrays left out come back empty."""
    required = (f.name for f in fields(kind) if f.default is f.default_factory is MISSING)
    values = {name: figures.get(name, np.empty(0)) for name in required} | record
    if record.get("pairs") is not None:
        values["pairs"] = Pairs(*record["pairs"])
    if record.get("proof") is not None:
        values["proof"] = tuple(ProofTree(**tree) for tree in record["proof"])
    if held := record.get("constrained"):
        from scipy import sparse

        r = held["region"]
        if r["shape"][0] != len(r["limits"]):
            raise ValueError("the constraints do not match their limits")
        matrix = sparse.csr_array((r["entries"], (r["rows"], r["columns"])), tuple(r["shape"]))
        region = Region(matrix, r["limits"], [Cone(*cone) for cone in r["cones"]])
        values["constrained"] = Constrained(**held | {"region": region})
    return kind(**values)
