"""Fitted functions as parts of the user's own cvxpy and pyomo models."""
