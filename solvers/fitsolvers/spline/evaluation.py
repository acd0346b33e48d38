"""Values of cubic pieces. On sorted points it takes linear time, which SciPy's search does not."""

from fitsolvers.arrays import Floats
from fitsolvers.jit import kernel


@kernel
def evaluate(breaks: Floats, coefficients: Floats, points: Floats, out: Floats) -> None:
    """out = ((c₀ t + c₁) t + c₂) t + c₃, at t past the break of a piece with coefficients c.

    That is the layout of ``PPoly``. Beyond their ends the pieces go straight on.
    """
    last, piece = len(breaks) - 2, 0
    for i in range(len(points)):
        inside = min(max(points[i], breaks[0]), breaks[-1])
        end = min(piece + 4, last + 1)
        if not breaks[piece] <= inside < breaks[end]:
            piece, end = 0, last + 1
        while end - piece > 1:
            middle = (piece + end) // 2
            piece, end = (middle, end) if breaks[middle] <= inside else (piece, middle)
        t = inside - breaks[piece]
        cubic, square = coefficients[0, piece], coefficients[1, piece]
        linear, constant = coefficients[2, piece], coefficients[3, piece]
        slope = (3 * cubic * t + 2 * square) * t + linear
        value = ((cubic * t + square) * t + linear) * t + constant
        out[i] = value + slope * (points[i] - inside)
