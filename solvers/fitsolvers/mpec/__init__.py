"""Linear or convex quadratic programs with linear complementarity constraints (MPECs)."""
