"""The models as written in cvxpy and pyomo. Imported only when one is asked for."""
