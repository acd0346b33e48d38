"""Standard test functions for global minimisation, each with its bounds and its known minimum."""

import numpy as np

_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}
_WELLS = np.tile(
    [[4, 4], [1, 1], [8, 8], [6, 6], [3, 7], [2, 9], [5, 3], [8, 1], [6, 2], [7, 3.6]], 2
)
_DEPTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10


def _branin(x):
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def _camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _goldstein_price(x):
    a, b = x
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def _hartmann(n):
    widths, centres = np.array(_HARTMANN[n][0]), np.array(_HARTMANN[n][1]) / 1e4
    return lambda x: -_HARTMANN_HEIGHTS @ np.exp(-(widths * (x - centres) ** 2).sum(axis=1))


def _shekel(x):
    return -(1 / (((x - _WELLS) ** 2).sum(axis=1) + _DEPTHS)).sum()


def rastrigin(x):
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum()


def ackley(x):
    cone, ripples = np.sqrt((x**2).sum() / len(x)), np.cos(2 * np.pi * x).sum() / len(x)
    return -20 * np.exp(-0.2 * cone) - np.exp(ripples) + 20 + np.e


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


FUNCTIONS = {
    "x sin(1/x)": (lambda x: x[0] * np.sin(1 / x[0]), [(0.1, 1)], -0.21723362821),
    "Schuldt": (lambda x: x[1] + 1e-5 * (x[1] - x[0]) ** 2, [(-1, 1), (0, 1)], 0),
    "abs(x) exp(−abs(x))": (lambda x: abs(x[0]) * np.exp(-abs(x[0])), [(-1, 1)], 0),
    "Branin": (_branin, [(-5, 10), (0, 15)], 0.39788735773),
    "six-hump camel": (_camel, [(-3, 3), (-2, 2)], -1.0316284535),
    "Goldstein–Price": (_goldstein_price, [(-2, 2)] * 2, 3),
    "Hartmann 3": (_hartmann(3), [(0, 1)] * 3, -3.8627797873),
    "Shekel 10": (_shekel, [(0, 10)] * 4, -10.536443153),
    "Rastrigin 4": (rastrigin, [(-3.9, 6.3)] * 4, 0),
    "Ackley 4": (ackley, [(-21.3, 40.7)] * 4, 0),
    "Rosenbrock 4": (rosenbrock, [(-5, 10)] * 4, 0),
    "Hartmann 6": (_hartmann(6), [(0, 1)] * 6, -3.3223680114),
}
