"""Whether x satisfies all of one node's constraints, within the tolerance."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..node.node import Node
from .proof import ROUNDING, allowance, excess

_PROBED = 8  # of the constraints that are violated, but by no more than is allowed


def violation(node: Node, x: Array, tol: float) -> tuple[float, float]:
    """This node's largest f, and its worst violation as a multiple of what is allowed."""
    oracle, working, scales = node.oracle, node.working, node.scales
    sweep = working.last_sweep
    if sweep is None or not np.array_equal(sweep.x, x):
        sweep = working.sweep(x, 20 * oracle.size)

    def over(rows: Array, values: Array) -> float:
        violated = values.max(axis=1) > 0
        if not violated.any():
            return 0.0
        values = values[violated]
        return excess(values, allowance(oracle.gradients(x, rows[violated]), x, scales, tol))

    values, gradients = oracle.fixed(x)
    values = np.append(values, np.abs(oracle.equalities @ x - oracle.targets))
    fixed = excess(values, allowance(np.vstack([gradients, oracle.equalities]), x, scales, tol))
    worst = max(fixed, over(working.rows, working.values(x)))
    if worst <= 1 and not sweep.complete:
        # Many large constraints, each within its tolerance, may hide a small one that is not.
        for start, rows, values in working.blocks(x):
            worst = max(worst, over(rows, values.copy()))
            if worst > 1:
                working.admit(np.arange(start, start + len(rows)), rows)
                working.set_aside(working.discarded)
                break
    if worst <= 1:
        worst = max(worst, _beyond_walls(node, x, tol))
    sound = np.isfinite(gradients).all() and worst == worst
    return sweep.worst, worst if sound else np.inf


def _beyond_walls(node: Node, x: Array, tol: float) -> float:
    """The excess a little way downhill of x, where that is still downhill.

    The allowance goes by the slope, as if a short step would mend the violation. At the top of a
    wall, such as that of 1/x, it would not.
    """
    oracle, scales, worst = node.oracle, node.scales, 0.0
    values = node.working.values(x).copy()
    for at in np.argsort(-values, axis=None)[: min(_PROBED, int((values > 0).sum()))]:
        position, column = divmod(int(at), values.shape[1])
        row = node.working.rows[position : position + 1]
        here, slope = values[position, column], oracle.gradients(x, row)[0, column].copy()
        step = -16 * np.sign(slope) * (tol * scales.units + ROUNDING * np.abs(x))
        point = oracle.project(x + step)
        there = oracle.values(point, row)[:, column].copy()
        if 0 < there[0] < here:
            allowed = allowance(oracle.gradients(point, row)[:, column], point, scales, tol)
            if oracle.numerical and slope @ (x - point) > 8 * allowance(slope, x, scales, tol):
                allowed = np.minimum(allowed, here - there)  # the slopes may be far too steep
            worst = max(worst, excess(there, allowed))
    return worst
