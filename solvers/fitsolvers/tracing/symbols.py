"""Stand-ins for numbers and arrays that record what numpy code does to them."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from fitsolvers.tracing import tape as t

_BRANCH = "it branches on a value that depends on x (use np.abs, np.maximum and np.stack)"
_FLOAT = (
    "it turns a value that depends on x into a Python number, as math.sin, float() and assignment "
    "into a float array do (use np.sin, and np.stack)"
)


class UntraceableError(Exception):
    """The function does something that no tape can hold."""


class Recorder(t.Graph):
    """A graph, and the answers to give when the function compares two of its values.

    Attributes
    ----------
    answers : list of bool
        For the first comparisons; later ones are answered yes.
    asked : list of (int, int)
        Each comparison so far: is the first node the larger?
    refusal : str
        Kept here too, in case the function swallows the exception.
    """

    def __init__(self, variables: int) -> None:
        super().__init__(variables)
        self.answers: list[bool] = []
        self.asked: list[tuple[int, int]] = []
        self.refusal = ""

    def refuse(self, reason: str = _BRANCH) -> NoReturn:
        """End the trace."""
        self.refusal = self.refusal or reason
        raise UntraceableError(reason)

    def place(self, value: Any) -> int:
        """The node of a symbol or a number."""
        if isinstance(value, Symbol) and value.graph is self:
            return value.node
        if not (isinstance(value, float | int | Real | np.bool_) and math.isfinite(value)):
            self.refuse(f"it computes with {value!r}, which is not a finite real number")
        return self.constant(float(value))

    def apply(self, op: int, *operands: Any, number: float = 0.0) -> "Symbol":
        """Record an operation."""
        if op in (t.MAXIMUM, t.MINIMUM):  # as in np.clip(x, 0, np.inf)
            idle = -math.inf if op == t.MAXIMUM else math.inf
            for one, other in (operands, operands[::-1]):
                if isinstance(one, float) and one == idle:
                    return Symbol(self, self.place(other))
        places = [self.place(operand) for operand in operands]
        return Symbol(self, self.add(op, places[0], places[-1], number))

    def is_larger(self, first: Any, second: Any) -> bool:
        """Note the comparison, and answer it."""
        self.asked.append((self.place(first), self.place(second)))
        if len(self.asked) > 16:
            self.refuse()
        return len(self.asked) > len(self.answers) or self.answers[len(self.asked) - 1]


def _power(graph: Recorder, base: Any, exponent: Any) -> Any:
    node = graph.nodes[graph.place(exponent)]
    if node.op != t.CONSTANT:
        if (own := graph.nodes[graph.place(base)]).op == t.CONSTANT and own.number <= 0:
            graph.refuse(f"it raises {own.number:g} to a power that depends on x")
        return graph.apply(t.EXP, exponent * graph.apply(t.LOG, base))
    p = node.number
    if p in (0, 1):
        return Symbol(graph, graph.place(base if p else 1.0))
    if p in (2, 0.5):
        return graph.apply(t.SQUARE if p == 2 else t.SQRT, base)
    if not p.is_integer():
        return graph.apply(t.POWER, base, number=p)
    return graph.apply(t.WHOLE_POWER, base, number=p) if p > 0 else 1 / _power(graph, base, -p)


def _elementary(op: int, graph: Recorder, *operands: Any) -> "Symbol":
    return graph.apply(op, *operands)


RULES: dict[str, Callable[..., Any]] = {
    **{ufunc.__name__: partial(_elementary, op) for op, ufunc in t.UFUNCS.items()},
    "fabs": partial(_elementary, t.ABS),
    "power": _power,
    "float_power": _power,
    "positive": lambda g, a: a,
    "conjugate": lambda g, a: a,
    "reciprocal": lambda g, a: 1 / a,
    "clip": lambda g, a, low, high: g.apply(t.MINIMUM, g.apply(t.MAXIMUM, a, low), high),
    "hypot": lambda g, a, b: g.apply(t.SQRT, a * a + b * b),
    "exp2": lambda g, a: _power(g, 2.0, a),
    "expm1": lambda g, a: g.apply(t.EXP, a) - 1,
    "log1p": lambda g, a: g.apply(t.LOG, 1 + a),
    "log2": lambda g, a: g.apply(t.LOG, a) / g.apply(t.LOG, 2.0),
    "log10": lambda g, a: g.apply(t.LOG, a) / g.apply(t.LOG, 10.0),
    "sinh": lambda g, a: (g.apply(t.EXP, a) - g.apply(t.EXP, -a)) * 0.5,
    "cosh": lambda g, a: (g.apply(t.EXP, a) + g.apply(t.EXP, -a)) * 0.5,
    "arccos": lambda g, a: 2 * g.apply(t.ARCTAN, 1.0) - g.apply(t.ARCSIN, a),
    "arcsinh": lambda g, a: g.apply(t.LOG, a + g.apply(t.SQRT, a * a + 1)),
    "arctanh": lambda g, a: (g.apply(t.LOG, 1 + a) - g.apply(t.LOG, 1 - a)) * 0.5,
    "logaddexp": lambda g, a, b: g.apply(t.LOG, g.apply(t.EXP, a) + g.apply(t.EXP, b)),
    "fmax": partial(_elementary, t.MAXIMUM),
    "fmin": partial(_elementary, t.MINIMUM),
    "rad2deg": lambda g, a: a * (180 / math.pi),
    "degrees": lambda g, a: a * (180 / math.pi),
    "deg2rad": lambda g, a: a * (math.pi / 180),
    "radians": lambda g, a: a * (math.pi / 180),
}
"""How to record each of numpy's ufuncs, by name."""


def _is_array(value: Any) -> bool:
    """A list, an array, or a series or a frame of any library."""
    return isinstance(value, list | tuple) or (
        hasattr(type(value), "__array__") and not isinstance(value, np.generic)
    )


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Symbol", *others: Any) -> Any:
        operands = (*others, self) if reflected else (self, *others)
        if others and _is_array(others[0]):
            return getattr(np, name)(*operands)
        return RULES[name](self.graph, *operands)

    return method


class _Numpy:
    """Takes over numpy's ufuncs and functions wherever an operand is traced."""

    __pandas_priority__ = 5000  # above a data frame's, so that pandas' operators defer to these

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays, name = [_plain(value) for value in inputs], ufunc.__name__
        (out,) = options.pop("out", (None,))
        graph = next((s.graph for a in arrays for s in a.flat if isinstance(s, Symbol)), None)
        if options.pop("dtype", None) not in (None, float, object):
            raise UntraceableError(f"it asks np.{name} for another dtype")
        if graph is None:
            result = getattr(ufunc, method)(*(array.astype(float) for array in arrays), **options)
        elif name == "matmul":
            result = np.matmul(*arrays)
        elif name not in RULES:
            is_test = name.startswith(("greater", "less", "equal", "not_equal", "logical"))
            graph.refuse(_BRANCH if is_test else f"np.{name} is not among the traced operations")
        else:
            each = np.frompyfunc(partial(RULES[name], graph), ufunc.nin, 1, identity=ufunc.identity)
            result = getattr(each, method)(*arrays, **options)
        if out is None:
            return _wrapped(result)
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.linalg.norm:
            return _norm(*args, **options)
        if function is np.einsum:
            args = [a if isinstance(a, str) else _plain(a) for a in args]
        args = [_plain(a).view(SymbolArray) if isinstance(a, Symbol) else a for a in args]
        return _wrapped(function._implementation(*args, **options))


class Symbol(_Numpy):
    """A number that depends on x."""

    def __init__(self, graph: Recorder, node: int) -> None:
        self.graph, self.node = graph, node

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")

    def __gt__(self, other: Any) -> bool:
        return self.graph.is_larger(self, other)

    def __lt__(self, other: Any) -> bool:
        return self.graph.is_larger(other, self)

    __ge__, __le__ = __gt__, __lt__

    def __bool__(self, *_: object) -> NoReturn:
        self.graph.refuse()

    def __float__(self, *_: object) -> NoReturn:
        self.graph.refuse(_FLOAT)

    __eq__ = __ne__ = __bool__
    __hash__ = __int__ = __index__ = __round__ = __floor__ = __ceil__ = __float__

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, numpy's ufuncs call the method of their own name."""
        if name in RULES:
            return partial(RULES[name], self.graph, self)
        if name in ("sum", "item", "squeeze"):
            return lambda: self
        raise AttributeError(f"a traced value has no attribute {name!r}")


class SymbolArray(_Numpy, np.ndarray):
    """An array of symbols and numbers.

    It also stands for the series that arithmetic with a series would give, so it has the commonest
    of their methods.
    """

    __array_priority__ = 5000  # the same for ufuncs, where pandas would treat it as any array

    def abs(self) -> Any:
        return np.abs(self)

    def pow(self, exponent: Any) -> Any:
        return np.power(self, exponent)

    def clip(self, *ends: Any, lower: Any = None, upper: Any = None, **options: Any) -> Any:
        if lower is not None or upper is not None:
            ends = (ends[0] if ends else lower), upper
        return super().clip(*ends, **options)

    def to_numpy(self) -> "SymbolArray":
        return self

    values = property(to_numpy)


def _plain(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _wrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        is_number = not value.ndim and value.item() is not None  # None is from np.empty_like
        return value.item() if is_number else value.view(SymbolArray)
    return value


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = np.atleast_1d(_plain(x)).view(SymbolArray)
    if ord is not None and not ((x.ndim == 1 or isinstance(axis, int)) and ord >= 1):
        raise UntraceableError(f"np.linalg.norm is not traced for ord={ord!r} here")
    if ord == math.inf:
        return np.abs(x).max(axis, keepdims=keepdims)
    p = ord or 2
    return ((x if p == 2 else np.abs(x)) ** p).sum(axis, keepdims=keepdims) ** (1 / p)
