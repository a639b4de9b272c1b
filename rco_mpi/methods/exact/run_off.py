"""Iterates that run far off: the working sets may be unbounded, or the problem itself.

Past the horizon the goal becomes a feasible point out there, and then one near the start. Only
when full sweeps have confirmed both is the problem called unbounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.arrays import Array
from ...node.node import Node
from ...node.scales import Scales
from .orders import Ending, Order
from .plan import COST, FEASIBLE_FAR, FEASIBLE_HOME, Plan

HORIZON = 1e13  # in the starting point's units
_SLIVER = 1e-10


def after_step(plan: Plan, node: Node, x: Array) -> Order:
    """The order for the new point x. A long way calls for a sweep, or for new scales."""
    if plan.goal == COST and _travel(node, x) > HORIZON and _fall(node, x) > 0:
        plan.pursue(FEASIBLE_FAR)
        plan.last_fall = -float(node.oracle.cost @ plan.last_step)
    if plan.goal not in (COST, FEASIBLE_HOME):
        return Order(x)
    distance = node.scales.distance(x)
    if distance > 10 and (np.abs(plan.last_step) / node.scales.units).max() < 1e-4 * distance:
        plan.reach = 0.0
        return Order(x, rescale=True)
    if distance > 100 * max(plan.reach, 1.0):
        plan.reach = distance
        return Order(x, stride=max(plan.stride, 1))
    # New scales also renew the leader's patience, so they are not taken for ever.
    plan.steps += 1
    periods, rest = divmod(plan.steps, 15 + node.oracle.size)
    return Order(x, rescale=not rest and periods < 40 and distance > 0.1)


def when_feasible(plan: Plan, node: Node, x: Array) -> Order:
    """The order once either feasible point is found."""
    scales, cost = node.scales, node.oracle.cost
    if plan.goal == FEASIBLE_HOME:
        return Order(x, Ending.STUCK if plan.far_in_doubt else Ending.UNBOUNDED)
    fall = _fall(node, x)
    if _travel(node, x) < 1e-3 * HORIZON or fall <= 0:
        plan.pursue(COST)
        return Order(x, rescale=True)
    if fall < 1e4 * (np.abs(cost) * scales.first_units).max() and fall > 2 * plan.last_fall:
        return Order(x, Ending.NOT_ATTAINED)
    return _go_home(plan, node)


def when_contradicted(plan: Plan, node: Node, x: Array) -> Order:
    """The order once cuts contradict. Far off, that may be the fault of rounding."""
    if plan.goal == FEASIBLE_HOME or _travel(node, x) < 1e6:
        return Order(x, Ending.INFEASIBLE)
    plan.far_in_doubt = True
    return _go_home(plan, node)


def _go_home(plan: Plan, node: Node) -> Order:
    """Out there rounding hides contradictions, so look for a feasible point near the start."""
    plan.pursue(FEASIBLE_HOME)
    plan.bundle.clear()
    plan.last_step = np.zeros_like(node.start)
    return Order(node.scales.origin, rescale=True)


def far_tolerance(scales: Scales, x: Array, tol: float) -> tuple[Scales, float]:
    """Scales and a tolerance by which each variable may be off by a sliver of its way to x."""
    wide = _SLIVER * HORIZON
    allowed = tol * np.minimum(scales.units, scales.first_units) + _SLIVER * np.abs(
        x - scales.origin
    )
    return replace(scales, units=allowed / wide), wide


def _fall(node: Node, x: Array) -> float:
    return float(node.oracle.cost @ (node.scales.origin - x))


def _travel(node: Node, x: Array) -> float:
    """How far x is from the start, in the directions that the domain's bounds leave open."""
    scales, oracle = node.scales, node.oracle
    offset = x - scales.origin
    open_ended = np.isinf(np.where(offset > 0, oracle.upper, oracle.lower))
    open_ended[oracle.variables :] = False
    return float((np.abs(offset) / scales.first_units * open_ended).max())
