"""The same algorithms, offered to hand-written cvxpy and pyomo models."""
