"""Values of cubic pieces. On sorted points it takes linear time, which SciPy's search does not."""

from fitsolvers.arrays import Floats
from fitsolvers.jit import kernel


@kernel
def evaluate(breaks: Floats, coefficients: Floats, points: Floats, out: Floats) -> None:
    """For pieces in the layout of ``PPoly``, which go straight on beyond their ends."""
    last, piece = len(breaks) - 2, 0
    for i in range(len(points)):
        inside = min(max(points[i], breaks[0]), breaks[-1])
        end = min(piece + 4, last + 1)
        if not breaks[piece] <= inside < breaks[end]:
            piece, end = 0, last + 1
        while end - piece > 1:
            middle = (piece + end) // 2
            piece, end = (middle, end) if breaks[middle] <= inside else (piece, middle)
        t, cubic, square = inside - breaks[piece], coefficients[0, piece], coefficients[1, piece]
        slope = (3 * cubic * t + 2 * square) * t + coefficients[2, piece]
        value = ((cubic * t + square) * t + coefficients[2, piece]) * t + coefficients[3, piece]
        out[i] = value + slope * (points[i] - inside)
