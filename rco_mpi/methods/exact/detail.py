"""Telling a small optimum from one at zero.

Scales from a distant start may be too coarse for the problem's detail. Finer ones are right if the
objective settles on some value. Around a zero it never does, and finer ones would chase rounding.
"""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...node.node import Node
from .plan import COST, Plan

_PATIENCE = 8  # steps within the tolerance
_MOST_REFINEMENTS = 3  # noise can pass for a settled objective, again and again


def calls_for_finer(plan: Plan, node: Node, x: Array, stuck: bool) -> bool:
    """Whether the objective has settled, or the steps are `stuck` short of the tolerance.

    Also if they are too blunt to let it settle, unless some variable is at zero: with none there,
    the rounding of x keeps the scales from sinking far.
    """
    if plan.order.closely or not _may_be_coarse(plan, node, x):
        return False
    anchored = (np.abs(x) > 1e-3 * node.scales.units)[node.oracle.cost == 0]
    blunt = plan.nearly >= _PATIENCE and anchored.size and anchored.all()
    blunt = blunt and _unrest(plan, node) > 100 * _rounding(plan, node, x)
    return bool(stuck or blunt or has_settled(plan, node, x))


def has_settled(plan: Plan, node: Node, x: Array) -> bool:
    """Whether the objective stands clear of its last change, the violations and rounding."""
    return bool(abs(node.oracle.cost @ x) > 10 * (_unrest(plan, node) + _rounding(plan, node, x)))


def still_falling(plan: Plan, node: Node, x: Array, step: Array) -> bool:
    """Whether steps within the tolerance should go on, to see where the objective settles."""
    if not _may_be_coarse(plan, node, x) or has_settled(plan, node, x):
        return False
    cost = node.oracle.cost
    change = abs(cost @ node.scales.basis @ step)
    slowing = len(plan.last_step) and change < 0.8 * abs(cost @ plan.last_step)
    # After a leap onto the optimum, only one more step can show that it rests there.
    rounding = _rounding(plan, node, x)
    worthwhile = change > rounding or abs(cost @ x) > 100 * rounding
    return bool(worthwhile and plan.nearly < (30 if slowing else _PATIENCE))


def _may_be_coarse(plan: Plan, node: Node, x: Array) -> bool:
    """A floor held the scales up, or the objective has since fallen to a speck of their size."""
    scales, cost = node.scales, node.oracle.cost
    speck = min(1e-4 * float(scales.sizes(cost)), 1e-2 * abs(float(cost @ scales.centre)))
    allowed = plan.goal == COST and plan.refinements < _MOST_REFINEMENTS
    return allowed and (scales.held_up or abs(float(cost @ x)) < speck)


def _unrest(plan: Plan, node: Node) -> float:
    """The objective's last change, and what mending the worst violation might cost."""
    cuts, cost, scales = plan.bundle.cuts, node.oracle.cost, node.scales
    if not len(plan.last_step):
        return np.inf
    distance = (cuts.values / np.maximum(scales.sizes(cuts.gradients), 1e-300)).max(initial=0.0)
    return float(abs(cost @ plan.last_step) + distance * scales.sizes(cost))


def _rounding(plan: Plan, node: Node, x: Array) -> float:
    """What rounding x could do to the objective, directly or through an active constraint."""
    cuts, cost, scales = plan.bundle.cuts, node.oracle.cost, node.scales
    slopes = np.abs(cuts.gradients[plan.bundle.ages <= 0])
    through = (slopes @ np.abs(x) / np.maximum(scales.sizes(slopes), 1e-300)).max(initial=0.0)
    return float(1e-13 * np.abs(cost) @ np.abs(x) + (1e-13 * through + 1e-28) * scales.sizes(cost))
