"""Random expressions, held against mpmath."""

import operator

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from fitsolvers.nonsmooth.bounding import workspace
from fitsolvers.nonsmooth.cells import cut_cells, new_pool
from fitsolvers.nonsmooth.problem import BoxProblem
from fitsolvers.tracing.enclosures import enclose

pytestmark = pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")

# Each is written once for a library m: numpy, or mpmath under numpy's names.
UNARY = [
    lambda m, a: abs(a),
    lambda m, a: -a,
    lambda m, a: a**2,
    lambda m, a: a**3,
    lambda m, a: a**4,
    lambda m, a: m.tanh(a) ** 9,
    lambda m, a: abs(a) ** 1.3,
    lambda m, a: abs(a) ** 0.3,
    lambda m, a: (1 + a * a) ** -0.7,
    lambda m, a: m.sqrt(abs(a)),
    lambda m, a: m.exp(-abs(a)),
    lambda m, a: m.exp(2 * m.sin(a)),
    lambda m, a: m.log(0.01 + a * a),
    lambda m, a: m.sin(3 * a),
    lambda m, a: m.cos(a),
    lambda m, a: m.tan(1.5 * m.cos(a)),
    lambda m, a: m.arcsin(0.99 * m.sin(a)),
    lambda m, a: m.arccos(0.9 * m.tanh(a)),
    lambda m, a: m.arctan(a),
    lambda m, a: m.cosh(m.arctan(a)),
    lambda m, a: m.log10(2 + m.sinh(m.cos(a))),
]
BINARY = [
    *(lambda m, a, b, op=op: op(a, b) for op in (operator.add, operator.sub, operator.mul) * 2),
    lambda m, a, b: a / (0.1 + abs(b)),
    lambda m, a, b: a / (m.sin(b) - 1.25),
    lambda m, a, b: m.maximum(a, b),
    lambda m, a, b: m.minimum(a, b),
    lambda m, a, b: (1.5 + m.sin(a)) ** m.cos(b),
]


class Exact:
    maximum, minimum = max, min

    def __getattr__(self, name):
        return getattr(mpmath, name.replace("arc", "a"))


def expression(rng, n, depth):
    if depth == 0:
        i, shift = rng.integers(n), rng.choice([0.0, 0.5, rng.normal()]).item()
        return lambda m, x: x[i] - shift
    first = expression(rng, n, depth - 1)
    if rng.random() < 0.45:
        unary = UNARY[rng.integers(len(UNARY))]
        return lambda m, x: unary(m, first(m, x))
    second, binary = expression(rng, n, rng.integers(depth)), BINARY[rng.integers(len(BINARY))]
    return lambda m, x: binary(m, first(m, x), second(m, x))


def case(seed, constraints=0):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 4)
    low = rng.choice([0.0, 0.5, -1.0, rng.normal()], n)
    box = np.column_stack([low, low + rng.choice([1e-9, 1e-3, 0.1, 1, 2, 5])])
    functions = [expression(rng, n, rng.integers(1, 6))]
    for _ in range(constraints):
        g = expression(rng, n, rng.integers(3))
        level = float(g(np, rng.uniform(*box.T))) + 1e-12
        functions.append(lambda m, x, g=g, level=level: g(m, x) - level)
    shares = np.vstack([rng.random((20, n)), rng.integers(0, 3, (8, n)) / 2])
    points = (box[:, 0] + shares * (box[:, 1] - box[:, 0])).clip(*box.T)
    return functions, box, points


def exact(f, point):
    with mpmath.workdps(60):
        return f(Exact(), [mpmath.mpf(float(x)) for x in point])


def plain(functions):
    return [lambda x, f=f: f(np, x) for f in functions]


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_ranges_hold_the_exact_values(seed):
    (f,), box, points = case(seed)
    tape = BoxProblem.traced(plain([f]), box).tape
    ranges = np.empty((len(tape.ops), 2))
    for point in points:
        for cell in (box, np.column_stack([point, point])):
            enclose(tape, cell, ranges, np.empty((0, 0, 2)))
            low, high = ranges[tape.outputs[0]]
            assert low <= exact(f, point) <= high


@settings(max_examples=400)
@given(st.integers(0, 2**32), st.integers(0, 2))
def test_no_value_lies_below_the_bound_of_one_cell(seed, constraints):
    functions, box, points = case(seed, constraints)
    tape, pool = BoxProblem.traced(plain(functions), box).tape, new_pool(len(box), 2)
    cut_cells(tape, *workspace(tape, box), pool, 1, 0.0, 0.0, np.inf, False)
    bound = pool.bounds[0] if pool.counts[0] else pool.settled[0]
    for point in points:
        if all(exact(g, point) <= 0 for g in functions[1:]):
            assert exact(functions[0], point) >= bound


@given(st.integers(0, 2**32), st.integers(0, 2), st.sampled_from([5, 50, 5000]))
def test_no_value_lies_below_the_bound_of_a_search(seed, constraints, cells):
    functions, box, _ = case(seed, constraints)
    f, *others = plain(functions)
    points = np.random.default_rng(seed).uniform(*box.T, (20_000, len(box)))
    points[::2] = (points[::2] + (points[::2] - box.mean(axis=1))).clip(*box.T)
    points = points[np.all([g(points.T) <= 0 for g in [*others, lambda x: 0 * x[0]]], axis=0)]
    points = [
        p
        for p in points[np.argsort(f(points.T))[:5]]
        if all(exact(g, p) <= 0 for g in functions[1:])
    ]
    try:
        fit = fm.GlobalMinimum(f, box, others).solve(max_iter=cells)
    except fm.InfeasibleError:
        assert not points
        return
    assert all(exact(functions[0], point) >= fit.lower_bound - 1e-15 for point in points)
    assert fit.status != "optimal" or fit.verify()
