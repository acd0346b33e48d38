"""Switches on the plugins. The modelling libraries are imported only then."""


def register_cvxpy() -> None:
    """Enable ``problem.solve(method="fitmodels")`` and its named methods on cvxpy problems."""
    from fitsolvers.plugins.cvxpy.method import register

    register()
