"""Replays the tree of a search over planes: its leaves cover every fit, and each has a bound.

A node says of some rows which plane is on top. At any other row some plane is on top too, so one
child for each plane covers the node. The planes that have no row yet are interchangeable: if one of
them is on top, exchange its number with that of the first of them. That changes neither the fit nor
anything that the node says. So a node whose rows use j planes needs only min(j + 1, planes)
children, and the root needs one. By induction every fit, suitably numbered, lies in a leaf.

A proof names only the row on which each node branches. The children are worked out here.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fitmodels.inputs import Data
from fitmodels.report import Check
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.leaves import Relaxations
from fitsolvers.arrays import Floats, Indices
from fitsolvers.certificates import ProofTree
from fitsolvers.losses import Loss

_SIGNS = {"max": [1.0], "min": [-1.0], "best": [1.0, -1.0]}
_CAUTION = 4.0
"""A solve allows this many times the replay's rounding, so that other machines agree with it."""
_SAME = 1e-12
"""Of the objective: the rounding of the last few sums, as in the other checks of a bound."""


class _MalformedError(Exception):
    """Says why a proof is not a tree that covers the problem."""


def check_proof(fit: DataFit, proof: Any, kind: str, pieces: int) -> list[Check]:
    """Check that the trees cover the problem, and that all their leaves prove the fit's bound."""
    data = fit.model.data.counted()
    try:
        _check_signs(proof, kind)
        owners = [_leaves(tree, len(data.y), pieces) for tree in proof]
    except _MalformedError as error:
        return [Check("cover", False, str(error))]
    count = sum(map(len, owners))
    bound, broken = 0.0, 0
    if any(tree.multipliers.any() for tree in proof):
        try:
            dependent = getattr(fit.certificate, "dependent", [])
            relaxations = Relaxations(data, losses.formulas(fit.model.loss), dependent)
            found = [
                relaxations.replay(tree.sign, rows, tree.multipliers)
                for tree, rows in zip(proof, owners, strict=True)
            ]
        except (ValueError, TypeError):  # numpy's LinAlgError is a ValueError
            return [Check("leaf duals", False, "the proof's columns are not independent")]
        bound = min(float(leaves.bounds.min()) for leaves in found)
        broken = sum(int((~leaves.holds).sum()) for leaves in found)
    proved = bool(fit.lower_bound <= bound + _SAME * bound)
    return [
        Check("cover", True, f"every case lies in a leaf, of which there are {count:,}"),
        Check("leaf duals", not broken, f"balanced and of the right sign in {count - broken:,}"),
        Check(
            "lower bound", proved, f"the leaves prove {bound:.12g}, reported {fit.lower_bound:.12g}"
        ),
    ]


def auditor(
    data: Data, loss: Loss, dependent: list[int]
) -> Callable[[float, Indices, Floats], Floats]:
    """For a search to learn as it goes what the replay will grant to its leaves."""
    relaxations = cache(lambda: Relaxations(data.counted(), losses.formulas(loss), dependent))

    def audit(sign: float, owners: Indices, multipliers: Floats) -> Floats:
        try:
            return relaxations().replay(sign, owners, multipliers, _CAUTION).bounds * (1 - _SAME)
        except np.linalg.LinAlgError:
            return np.zeros(len(owners))

    return audit


def _check_signs(proof: Any, kind: str) -> None:
    if not isinstance(proof, tuple | list) or not all(isinstance(t, ProofTree) for t in proof):
        raise _MalformedError("the proof is not a list of trees")
    if [t.sign if isinstance(t.sign, int | float) else None for t in proof] != _SIGNS[kind]:
        raise _MalformedError(f"the trees are not those of kind {kind!r}")


def _leaves(tree: ProofTree, n: int, pieces: int) -> Indices:
    """(leaves, n): the plane that each leaf puts on top at each row, or −1. Level by level."""
    branchings, multipliers = tree.branchings, tree.multipliers
    if not (_is_array(branchings, np.int64, 1) and _is_array(multipliers, np.float64, 3)):
        raise _MalformedError("the branchings or the multipliers are not arrays of their type")
    if ((branchings < -1) | (branchings >= n)).any():
        raise _MalformedError("a node branches on a row that does not exist")
    level = np.full((1, n), -1 if pieces > 1 else 0, np.int64)  # a lone plane is always on top
    leaves, start = [], 0
    while len(level):
        rows = branchings[start : start + len(level)]
        start += len(level)
        if start > len(branchings):
            raise _MalformedError("a node lacks a child")
        leaves.append(level[rows < 0])
        level, rows = level[rows >= 0], rows[rows >= 0]
        if (level[np.arange(len(level)), rows] >= 0).any():
            raise _MalformedError("a node branches on a row that already has its plane")
        parents, planes = np.nonzero(np.arange(pieces) <= level.max(axis=1, keepdims=True) + 1)
        level = level[parents]
        level[np.arange(len(level)), rows[parents]] = planes
    owners = np.concatenate(leaves)
    if start < len(branchings):
        raise _MalformedError("a node has no parent")
    if multipliers.shape != (len(owners), pieces, n):
        raise _MalformedError(f"the multipliers are not those of {len(owners):,} leaves")
    return owners


def _is_array(value: Any, dtype: type, ndim: int) -> bool:
    return type(value) is np.ndarray and value.dtype == dtype and value.ndim == ndim
