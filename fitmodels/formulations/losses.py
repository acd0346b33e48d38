"""The four losses in cvxpy."""

import cvxpy as cp

from fitsolvers.losses import Largest, Loss, Quantile, Squares


def loss_expression(loss: Loss, r: cp.Expression) -> cp.Expression:
    """The loss of residuals into which the weights are already folded."""
    if isinstance(loss, Squares):
        return cp.sum_squares(r)
    if isinstance(loss, Largest):
        return cp.norm_inf(r)
    if isinstance(loss, Quantile):
        return cp.sum(cp.maximum(loss.q * r, (loss.q - 1) * r))
    return cp.norm1(r)
