"""The command line's flags for broken lines."""

from argparse import ArgumentTypeError

from fitmodels.models.registry import MONOTONE, SWITCH_OFF, Flag, count_or_auto


def _point(words: str) -> tuple[float | str, float]:
    try:
        x, y = words.rsplit(",", 1)
        return _number_or_time(x), float(y)
    except ValueError:
        raise ArgumentTypeError(f"{words!r} is not like 0,0 or 2020-03-01,1.5") from None


def _number_or_time(words: str) -> float | str:
    """A time stays text, which the model reads once it knows the kind of x."""
    try:
        return float(words)
    except ValueError:
        return words


def _low_and_high(text: str) -> tuple[float | None, ...]:
    try:
        low, high = (float(side) if side else None for side in text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not like 0:1, 0: or :") from None
    return low, high


FLAGS = (
    Flag("along", "the column that breaks; the others enter linearly", {"metavar": "COL"}),
    Flag("segments", "a number, or auto; default 2", {"type": count_or_auto, "metavar": "K"}),
    Flag("min-segments", "the fewest that auto may choose", {"type": int, "metavar": "K"}),
    Flag("max-segments", "the most that auto may choose", {"type": int, "metavar": "K"}),
    Flag("max-error", "use the fewest segments within it", {"type": float, "metavar": "E"}),
    Flag(
        "through",
        "a point that the line must pass",
        {"type": _point, "action": "append", "metavar": "X,Y"},
    ),
    Flag(
        "breakpoint",
        "a fixed one; a date or a duration if x is",
        {"type": _number_or_time, "action": "append", "metavar": "X"},
        keyword="breakpoints",
    ),
    Flag("jumps", "let the line jump", SWITCH_OFF, keyword="continuous"),
    Flag("min-points", "the fewest rows in a segment", {"type": int, "metavar": "N"}),
    MONOTONE,
    Flag(
        "slope",
        "bounds for all segments, or repeated for each",
        {"type": _low_and_high, "action": "append", "metavar": "LOW:HIGH"},
        keyword="slope_bounds",
        convert=lambda pairs: pairs[0] if len(pairs) == 1 else pairs,
    ),
)
