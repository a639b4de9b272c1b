"""Small dense quadratic programs over cuts, through SciPy's non-negative least squares.

Cuts near an optimum are all but parallel. Lawson and Hanson's method works on orthogonal
factors and copes with that, where a solver that factors the cuts' Gram matrix does not.
"""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array


def nonnegative_fit(matrix: Array, target: Array) -> Array:
    """The z >= 0 that brings ``matrix @ z`` nearest to the target."""
    if matrix.size:  # only node 0 has cuts, and only it should pay for the import
        from scipy.optimize import nnls

        try:
            return np.asarray(nnls(matrix, target, maxiter=30 * max(matrix.shape))[0])
        except (RuntimeError, ValueError):  # out of iterations, or overflow: callers test z anyway
            pass
    return np.zeros(matrix.shape[1])


def nearest(rows: Array, values: Array) -> tuple[Array | None, Array]:
    """The shortest u with ``values + rows @ u <= 0``, and its multipliers.

    If none is found, u is None and the multipliers combine the rows to almost nothing.
    """
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    rows, values = rows / norms[:, None], values / norms
    length = values.max(initial=0.0)
    if length <= 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    for _ in range(3):  # accurate only when u comes out about as long as guessed
        weights = nonnegative_fit(np.vstack([rows.T, np.maximum(values / length, -1e100)]), target)
        pull, shortfall = weights @ rows, 1 - weights @ values / length
        size = float(np.linalg.norm(pull))
        if shortfall > 1e-4:
            return -pull * (length / shortfall), weights * (length / shortfall) / norms
        if size <= 1e-13 * weights.sum():
            break
        length /= size
    return None, weights / norms


def minimise(cost: Array, root: Array, rows: Array, values: Array) -> tuple[Array | None, Array]:
    """Minimise ``cost @ d + d @ H @ d / 2`` with ``values + rows @ d <= 0``, as `nearest` reports.

    `root` is a square root of the inverse of H: ``inv(H) == root @ root.T``.
    """
    free, turned = -(cost @ root), rows @ root
    offset, multipliers = nearest(turned, values + turned @ free)
    if offset is None:
        return None, multipliers
    step = free + offset
    active = multipliers > 0
    if active.any():  # `free` and `offset` nearly cancel, so land on the active cuts again
        miss = values[active] + turned[active] @ step
        step = step - np.linalg.lstsq(turned[active], miss, rcond=1e-7)[0]
    return root @ step, multipliers
