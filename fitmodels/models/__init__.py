"""One file per problem: its checked data, its formulation and its table of solvers."""
