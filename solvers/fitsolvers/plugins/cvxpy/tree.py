"""Reads cvxpy's expression trees. Their classes are not a stable interface, so all use is here.

An expression becomes a `Linear` form in its *leaves*: variables, and atoms that are not affine.
Entries are numbered in column-major order, as in cvxpy.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from scipy import sparse

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError, UnsupportedError

Matrix = Any  # a dense array or a scipy.sparse array

_REARRANGING = {
    "index",
    "special_index",
    "reshape",
    "transpose",
    "Promote",
    "broadcast_to",
    "Hstack",
    "Vstack",
    "Concatenate",
}


@dataclass(frozen=True)
class Linear:
    """Σ terms[key] @ leaves[key] + constant."""

    leaves: dict[int, cp.Expression]
    terms: dict[int, Matrix]
    constant: Floats

    def __add__(self, other: "Linear") -> "Linear":
        terms = dict(self.terms)
        for key, matrix in other.terms.items():
            terms[key] = terms[key] + matrix if key in terms else matrix
        return Linear(self.leaves | other.leaves, terms, self.constant + other.constant)

    def scaled(self, factor: Floats | float) -> "Linear":
        """Each entry times a factor."""
        column = np.reshape(factor, (-1, 1))
        terms = {
            key: sparse.csr_array(m.multiply(column)) if sparse.issparse(m) else m * column
            for key, m in self.terms.items()
        }
        return Linear(self.leaves, terms, self.constant * factor)

    def mapped(self, matrix: Matrix) -> "Linear":
        """matrix @ self."""
        terms = {key: matrix if _is_identity(m) else matrix @ m for key, m in self.terms.items()}
        return Linear(self.leaves, terms, matrix @ self.constant)

    def taken(self, entries: np.ndarray) -> "Linear":
        """self[entries]."""
        terms = {key: matrix[entries] for key, matrix in self.terms.items()}
        return Linear(self.leaves, terms, self.constant[entries])


def kind(leaf: cp.Expression) -> str:
    """What a leaf is: ``"variable"``, or the name of its atom in lower case."""
    if isinstance(leaf, cp.Variable):
        return "variable"
    return type(leaf).__name__.lower().removesuffix("approx")


def arguments(atom: cp.Expression) -> list[cp.Expression]:
    """An atom's arguments."""
    return atom.args


def exponent(atom: cp.Expression) -> float:
    """The p of a power or a p-norm."""
    return float(atom.p.value if isinstance(atom.p, cp.Expression) else atom.p)


def spread(atom: cp.Expression, weights: Floats) -> Floats:
    """For an atom that sums along an axis, the weight that each entry of its argument gets."""
    return weights[_groups(atom)]


def threshold(atom: cp.Expression) -> float:
    """The M of Huber's function."""
    if atom.M.variables() or len(atom.args) > 1:
        raise UnsupportedError("its huber has a variable scale")
    return float(value(atom.M).item())


def limits(variable: cp.Variable) -> tuple[Floats, Floats]:
    """The least and the greatest value that its declaration allows each entry."""
    low, high = np.full(variable.size, -np.inf), np.full(variable.size, np.inf)
    for attribute in declared(variable):
        if attribute == "nonneg":
            low = np.maximum(low, 0.0)
        elif attribute == "nonpos":
            high = np.minimum(high, 0.0)
        elif attribute == "bounds":
            below, above = (_bound(side, variable.shape) for side in variable.bounds)
            low, high = np.fmax(low, below), np.fmin(high, above)
        else:
            raise UnsupportedError(f"the variable {variable.name()} is declared {attribute}")
    return low, high


def declared(variable: cp.Variable) -> dict[str, Any]:
    """The attributes that are set, such as ``nonneg``."""
    return {k: v for k, v in variable.attributes.items() if v is not None and v is not False}


def dense(matrix: Matrix) -> Floats:
    """A matrix as a dense array."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def value(expression: cp.Expression) -> Matrix:
    """The value of a constant expression, at the parameters' present values."""
    found = expression.value
    if found is None:
        unset = ", ".join(p.name() for p in expression.parameters() if p.value is None)
        raise cp.error.ParameterError(f"the parameter {unset} has no value")
    is_sparse = sparse.issparse(found)
    found = sparse.csr_array(found, dtype=float) if is_sparse else np.asarray(found, float)
    if not np.isfinite(found.data if is_sparse else found).all():
        raise InputError(f"a constant of shape {expression.shape} holds NaN or infinity")
    return found


def linear(expression: cp.Expression, shape: tuple[int, ...] | None = None) -> Linear:
    """The expression as a linear form in its leaves, broadcast to `shape`."""
    if expression.is_complex():
        raise UnsupportedError("it has complex values")
    form = _linear(expression)
    if shape is None or expression.size == np.prod(shape):
        return form
    return form.taken(_flat(np.broadcast_to(_numbered(expression.shape), shape)))


def non_negative_side(constraint: cp.Constraint) -> Linear | None:
    """What an inequality holds at zero or above; None for another kind of constraint."""
    if isinstance(constraint, cp.constraints.Inequality):
        return linear(constraint.expr).scaled(-1.0)
    return linear(constraint.expr) if isinstance(constraint, cp.NonNeg) else None


def residual_of(constraint: cp.Constraint) -> tuple[Linear, bool]:
    """The g of g ≤ 0 or g = 0, whose multiplier is cvxpy's dual; and whether it is an equation."""
    kinds = cp.constraints
    if type(constraint) is kinds.NonNeg:
        return linear(constraint.expr).scaled(-1.0), False
    if type(constraint) not in (kinds.Inequality, kinds.NonPos, kinds.Equality, kinds.Zero):
        raise UnsupportedError(f"its {type(constraint).__name__} constraint is not linear")
    return linear(constraint.expr), isinstance(constraint, kinds.Equality | kinds.Zero)


def restricted_term(problem: cp.Problem) -> cp.Expression | None:
    """An atom that is defined for only some values of the variables, whatever its weight."""
    nodes = [problem.objective.expr, *(arg for c in problem.constraints for arg in c.args)]
    while nodes:
        node = nodes.pop()
        if isinstance(node, cp.Variable) or not node.variables():
            continue
        is_atom = isinstance(node, Atom)
        for condition in node._domain() if is_atom else node.domain:
            always = isinstance(condition, cp.constraints.Inequality) and condition.expr.is_nonpos()
            if condition.variables() and not always:
                return node
        if is_atom:
            nodes += node.args
    return None


def _bound(side: Any, shape: tuple[int, ...]) -> Floats:
    """One side of a variable's bounds, for each entry. NaN stands for none."""
    if isinstance(side, cp.Expression):
        if side.variables():
            raise UnsupportedError("a variable's bounds hold another variable")
        side = value(side) if side.value is None else side.value
    return _flat(np.broadcast_to(dense(np.nan if side is None else side), shape)).astype(float)


def _linear(node: cp.Expression) -> Linear:
    if not node.variables():
        return Linear({}, {}, _flat(dense(value(node))))
    if not isinstance(node, AffAtom):
        identity = sparse.eye_array(node.size, format="csr")
        return Linear({id(node): node}, {id(node): identity}, np.zeros(node.size))
    if isinstance(node, AddExpression):
        first, *rest = (linear(arg, node.shape) for arg in node.args)
        return sum(rest, first)
    if isinstance(node, NegExpression):
        return linear(node.args[0]).scaled(-1.0)
    if isinstance(node, MulExpression | DivExpression):
        return _product(node)
    if isinstance(node, Sum):
        size = node.args[0].size
        places = _groups(node), np.arange(size)
        adder = sparse.csr_array((np.ones(size), places), (node.size, size))
        return linear(node.args[0]).mapped(adder.toarray() if node.size == 1 else adder)
    if type(node).__name__ in _REARRANGING:
        return _rearranged(node)
    return _by_jacobian(node)


def _product(node: cp.Expression) -> Linear:
    left, right = node.args
    if right.variables() and (left.variables() or isinstance(node, DivExpression)):
        raise UnsupportedError("it multiplies or divides by a variable")
    factor, other = (left, right) if right.variables() else (right, left)
    if isinstance(node, cp.multiply | DivExpression):
        factors = _flat(np.broadcast_to(dense(value(factor)), node.shape))
        if isinstance(node, DivExpression):
            if not factors.all():
                raise InputError("the objective divides by zero")
            factors = 1 / factors
        return linear(other, node.shape).scaled(factors)
    if max(left.ndim, right.ndim) > 2 or min(left.ndim, right.ndim) == 0:
        return _by_jacobian(node)
    matrix = value(factor)
    if matrix.ndim == 1:
        matrix = matrix.reshape(1, -1)
    elif factor is not left:
        matrix = matrix.T
    if (copies := other.size // matrix.shape[1]) > 1:
        blocks = sparse.eye_array(copies), matrix
        matrix = sparse.kron(*(blocks if factor is left else blocks[::-1]), format="csr")
    return linear(other).mapped(sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix)


def _rearranged(node: cp.Expression) -> Linear:
    """Learn where an atom puts each entry by running it on the entries' numbers."""
    starts = np.cumsum([0] + [arg.size for arg in node.args])
    numbers = [_numbered(arg.shape) + start for arg, start in zip(node.args, starts, strict=False)]
    source = _flat(node.numeric(numbers)).astype(np.int64)
    if len(node.args) == 1:
        form = linear(node.args[0])
        return form if np.array_equal(source, np.arange(starts[1])) else form.taken(source)
    places = np.arange(node.size), source
    picker = sparse.csc_array((np.ones(node.size), places), (node.size, starts[-1]))
    first, *rest = (
        linear(arg).mapped(picker[:, start : start + arg.size].tocsr())
        for arg, start in zip(node.args, starts, strict=False)
    )
    return sum(rest, first)


def _by_jacobian(node: cp.Expression) -> Linear:
    """Any other affine atom, by cvxpy's own derivative, which is slow."""
    stand_ins = [
        cp.Variable(arg.shape, value=np.zeros(arg.shape))
        if arg.variables()
        else cp.Constant(value(arg))
        for arg in node.args
    ]
    copy = node.copy(stand_ins)
    if not copy.is_affine():
        raise UnsupportedError("it multiplies or divides by a variable")
    form, jacobians = Linear({}, {}, _flat(dense(copy.value))), copy.grad
    for arg, stand_in in zip(node.args, stand_ins, strict=True):
        if arg.variables():
            jacobian = jacobians[stand_in]
            if not sparse.issparse(jacobian):
                jacobian = np.reshape(jacobian, (arg.size, -1))
            form += linear(arg).mapped(sparse.csr_array(jacobian.T))
    return form


def _groups(atom: cp.Expression) -> np.ndarray:
    """For an atom that reduces along an axis, the entry that each of its argument's goes to."""
    shape = atom.args[0].shape
    if atom.size == 1:
        return np.zeros(atom.args[0].size, np.int64)
    axes = np.atleast_1d(atom.axis) % len(shape)
    kept = tuple(1 if axis in axes else length for axis, length in enumerate(shape))
    return _flat(np.broadcast_to(_numbered(kept), shape))


def _numbered(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(np.prod(shape, dtype=np.int64)).reshape(shape, order="F")


def _flat(array: Any) -> np.ndarray:
    return np.ravel(np.asarray(array), order="F")


def _is_identity(matrix: Matrix) -> bool:
    size = matrix.shape[0]
    square = sparse.issparse(matrix) and matrix.shape[1] == size == matrix.nnz
    return bool(square and (matrix.diagonal() == 1).all())
