"""cvxpy: our solvers as solve methods for its problems, and its solvers as backends for ours."""
