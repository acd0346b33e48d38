"""The user's cvxpy constraints, as backends get them: in conic form, and free of units.

That form makes the domain of each atom explicit, shows the scale of the user's own variables, and
has multipliers that make a certificate, which cvxpy's duals of non-smooth constraints do not.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.verification.cones import unpack_symmetric
from fitsolvers.arrays import Floats
from fitsolvers.certificates import Cone, Region
from fitsolvers.errors import InfeasibleError, InputError, UnsupportedError

VARIABLE_NAME = "fitmodels_scaled"


def checked(given: Iterable[Any], variable: cp.Variable) -> list[cp.Constraint]:
    """Flatten the arguments of `subject_to`, and refuse what is not a convex constraint."""
    constraints = [c for item in given for c in (item if _is_list(item) else [item])]
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"constraint {place} is a {type(constraint).__name__}, not a cvxpy constraint; "
                "write it in the model's expressions, such as model.coef >= 0"
            )
        discrete = isinstance(constraint, cp.FiniteSet) or any(
            v.attributes["integer"] or v.attributes["boolean"] for v in constraint.variables()
        )
        if discrete:
            raise UnsupportedError(
                f"constraint {place} needs integer variables, which leave no certificate; add it "
                "to the problem from model.to_cvxpy() and solve that"
            )
        if not constraint.is_dcp():
            raise InputError(f"constraint {place} is not convex by cvxpy's rules")
        if any(v.name() == VARIABLE_NAME and v.id != variable.id for v in constraint.variables()):
            raise InputError(f"constraint {place} uses the coefficients of another model")
        if any(_has_nan(constant.value) for constant in constraint.constants()):
            raise InputError(f"constraint {place} holds NaN")
    return [constraint for constraint in constraints if constraint.size]


def _is_list(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | np.ndarray | cp.Expression)


def _has_nan(value: Any) -> bool:
    return bool(np.isnan(value.data if hasattr(value, "nnz") else value).any())


class ConicForm:
    """Constraints on a scaled variable, at the present values of their parameters.

    Attributes
    ----------
    region : Region
    others : cvxpy.Variable or None
        The variables that the constraints bring with them, scaled.
    constraints : list of cvxpy.Constraint
        One for each cone of the region.
    """

    def __init__(self, constraints: Sequence[cp.Constraint], variable: cp.Variable) -> None:
        self.variable, self.region = variable, _region(constraints, variable)
        matrix, limits, _ = self.region
        extra = matrix.shape[1] - variable.size
        self.others = cp.Variable(extra) if extra else None
        x = variable if self.others is None else cp.hstack([variable, self.others])
        self.constraints = [
            _constraint(cone, limits[rows] - matrix[rows] @ x)
            for cone, rows in self.region.parts(np.arange(len(limits)))
        ]

    def other_values(self) -> Floats:
        """After a solve."""
        return np.empty(0) if self.others is None else self.others.value

    def multipliers(self) -> Floats:
        """After a solve; zero where the backend gave none."""
        values = np.zeros(len(self.region.limits))
        for constraint, (cone, part) in zip(
            self.constraints, self.region.parts(values), strict=True
        ):
            duals = [variable.value for variable in constraint.dual_variables]
            if any(dual is None for dual in duals):
                continue
            flat = np.concatenate([np.ravel(dual) for dual in duals])
            part[:] = flat @ _unpacker(cone) if cone.kind == "psd" else flat
            if cone.kind == "zero":
                part *= -1
            elif cone.kind == "nonneg":
                np.maximum(part, 0, out=part)
            elif cone.kind == "soc":
                part[0] = max(part[0], np.linalg.norm(part[1:]))
        return values


def _constraint(cone: Cone, slack: cp.Expression) -> cp.Constraint:
    if cone.kind == "zero":
        return slack == 0
    if cone.kind == "nonneg":
        return slack >= 0
    if cone.kind == "soc":
        return cp.SOC(slack[0], slack[1:])
    if cone.kind == "psd":
        return cp.reshape(_unpacker(cone) @ slack, (cone.detail, cone.detail), order="C") >> 0
    x, y, z = slack[:1], slack[1:2], slack[2:]
    return cp.ExpCone(x, y, z) if cone.kind == "exp" else cp.PowCone3D(x, y, z, [cone.detail])


def _unpacker(cone: Cone) -> Floats:
    return np.column_stack(
        [unpack_symmetric(int(cone.detail), e).ravel() for e in np.eye(cone.size)]
    )


def _region(constraints: Sequence[cp.Constraint], variable: cp.Variable) -> Region:
    # The objective's coefficients mark the variable's columns in the conic form.
    marked = cp.Problem(
        cp.Minimize(np.arange(1.0, variable.size + 1) @ variable), list(constraints)
    )
    for parameter in marked.parameters():
        if parameter.value is None:
            raise InputError(f"the parameter {parameter.name()} in a constraint has no value")
    data = marked.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    dims, limits = data["dims"], data["b"]
    if dims.pnd:
        raise UnsupportedError("n-dimensional power cones are not supported; use approx=True")
    linear = np.arange(len(limits)) - dims.zero
    open_ended = (limits == np.inf) & (linear >= 0) & (linear < dims.nonneg)
    if not np.isfinite(limits[~open_ended]).all():
        raise InfeasibleError("a constraint has an infinite limit that no fit can meet")
    cones = [Cone("zero", dims.zero), Cone("nonneg", dims.nonneg - int(open_ended.sum()))]
    cones += [Cone("soc", size) for size in dims.soc]
    cones += [Cone("psd", order * (order + 1) // 2, order) for order in dims.psd]
    cones += [Cone("exp", 3)] * dims.exp + [Cone("power", 3, power) for power in dims.p3d]
    order = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
    matrix = sparse.csr_array(data["A"])[~open_ended][:, order]
    region = Region(matrix, limits[~open_ended], [cone for cone in cones if cone.size])
    return _equilibrated(_boosted(region, variable.size), variable.size)


def _boosted(region: Region, own: int) -> Region:
    """Rescale cvxpy's form of a square, ‖(1 − t, 2 x)‖ ≤ 1 + t, whose 1 suits only x near one."""
    size = len(region.limits)
    turn, stretch = sparse.eye_array(size, format="lil"), np.ones(size)
    for cone, rows in region.parts(np.arange(size)):
        if cone.kind == "soc" and cone.size > 2:
            block, constant = region.matrix[rows], region.limits[rows[:2]].sum()
            typical = abs(block[2:, :own]).max()
            if constant > 0 and typical > 0 and not block[:2].sum(axis=0).any():
                # The cone bounds the product of the first two entries' sum and difference.
                turn[np.ix_(rows[:2], rows[:2])] = [[1, 1], [1, -1]]
                stretch[rows[:2]] = typical / constant / 2, constant / typical / 2
    turn = turn.tocsr()
    back = turn @ sparse.diags_array(stretch)
    return Region(back @ (turn @ region.matrix), back @ (turn @ region.limits), region.cones)


def _equilibrated(region: Region, own: int) -> Region:
    """Spread the scale of the model's variable to the rows it is in, their variables, and so on."""
    size = abs(region.matrix)
    if not size.shape[0]:
        return region
    rows, columns = np.zeros(size.shape[0]), 1.0 * (np.arange(size.shape[1]) < own)
    while True:
        reach = (size @ sparse.diags_array(columns)).max(axis=1).toarray().ravel()
        for cone, part in region.parts(reach):
            if cone.kind not in ("zero", "nonneg"):  # a cone's rows share one factor
                part[:] = part.max()
        if not (fresh := (rows == 0) & (reach > 0)).any():
            if columns.all():
                break
            columns[columns == 0] = 1.0  # these have nothing to do with the model
            continue
        rows[fresh] = 1 / reach[fresh]
        reach = (sparse.diags_array(rows) @ size).max(axis=0).toarray().ravel()
        fresh = (columns == 0) & (reach > 0)
        columns[fresh] = 1 / reach[fresh]
    rows[rows == 0] = 1.0
    matrix = sparse.diags_array(rows) @ region.matrix @ sparse.diags_array(columns)
    return Region(sparse.csr_array(matrix), rows * region.limits, region.cones)
