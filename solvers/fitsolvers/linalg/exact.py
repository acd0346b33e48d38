"""Sums and products of floats that hand back their own rounding error."""

from fitsolvers.jit import helper

_SPLIT = 2.0**27 + 1  # Veltkamp's factor, which cuts a float into two of 26 bits


@helper
def two_sum(a: float, b: float) -> tuple[float, float]:
    """The float s nearest a + b, and the error e with s + e = a + b exactly (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@helper
def two_product(a: float, b: float) -> tuple[float, float]:
    """The float p nearest a b, and the error e with p + e = a b exactly (Dekker)."""
    a_high, b_high = _SPLIT * a - (_SPLIT * a - a), _SPLIT * b - (_SPLIT * b - b)
    a_low, b_low = a - a_high, b - b_high
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
