"""Choosing among optima by a fixed rule, as the risk bounds need: least |x1|, then |x2|, ...

Each variable in turn becomes the goal, on the face that the goals before it left free.
"""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...node.cuts import FIXED, Cuts
from ...node.node import Node
from .plan import Plan


def subproblem(plan: Plan, x: Array, curvature: Array) -> tuple[Array, Cuts, Array]:
    """The cost, cuts and curvature. |x_k| is least where sign * x_k is, without crossing zero."""
    cost = np.zeros(len(x))
    cost[plan.goal] = plan.sign
    own_side = Cuts.of([[FIXED, 1, 0]], np.array([-cost @ x]), -cost[None])
    return cost, plan.bundle.cuts + own_side, plan.face.T @ curvature @ plan.face


def take_next(plan: Plan, node: Node, x: Array, flat: Array, precision: float) -> bool:
    """With the goal reached at x, pursue the next variable that the `flat` steps move, if any."""
    if not plan.in_tie:
        plan.anchor = x
    plan.face = np.ascontiguousarray(plan.face @ flat if plan.in_tie else flat)
    basis = node.scales.basis
    freedom = np.linalg.norm(basis @ plan.face, axis=1)
    free = freedom > 1e3 * precision * np.linalg.norm(basis, axis=1)
    free[: plan.goal + 1] = free[node.oracle.variables :] = False
    if not (free.any() and plan.tie_broken):
        return False
    plan.pursue(int(free.argmax()))
    plan.sign = 1.0 if x[plan.goal] >= 0 else -1.0
    plan.bundle.active = plan.bundle.active[:0]
    return True


def abandon(plan: Plan, node: Node, x: Array) -> Array:
    """The point to go back to. Curved constraints that leave no room look like a tie, and cannot
    be searched; if the search got nowhere, the optimum was unique after all."""
    plan.tie_broken = np.abs((x - plan.anchor) / node.scales.units).max() < 1e-2
    return plan.anchor
