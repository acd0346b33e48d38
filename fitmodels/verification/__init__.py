"""The checks behind `Fit.verify`. They use numpy and none of the solvers' code."""
