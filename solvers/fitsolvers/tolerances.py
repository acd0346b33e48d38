"""The tolerances that several families share. One that serves a single file is named there."""

import math

CONVEX_TOL = 1e-8
"""The default gap of a convex problem: half of a float's digits, which a dual point can prove."""
SEARCH_TOL = 1e-6
"""The default gap of a search, as in mixed-integer solvers: each further digit costs nodes."""
SMALLEST = math.ulp(0.0)
"""The least positive float. It guards a division of zero by zero, and changes no other."""
TINY = 1e-300
"""Guards a division by zero or an underflow: beneath any data, yet with a finite reciprocal."""
MET = 1e-9
"""In data of size one, an equation is met to this. It also decides which equations are repeats."""
