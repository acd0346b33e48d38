"""Solvers for fits that are linear in their coefficients."""
