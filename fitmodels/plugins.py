"""Switches on the plugins. The modelling libraries are imported only then."""


def register_cvxpy() -> None:
    """Enable ``problem.solve(method="fitmodels")`` and its named methods on cvxpy problems."""
    from fitsolvers.plugins.cvxpy.method import register

    register()


def register_pyomo() -> None:
    """Enable ``SolverFactory("fitmodels")`` and its named methods on pyomo models."""
    from fitsolvers.plugins.pyomo.solver import register

    register()
