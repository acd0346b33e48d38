"""Convex regression, in one feature or several."""
