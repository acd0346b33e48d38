"""pyomo: our complementarity solvers, for any linear or convex quadratic MPEC."""
