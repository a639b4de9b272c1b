"""Looking at all the nodes at once. Nothing seen here is fed back into a method's x."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..methods.base import Method
from ..model.arrays import Array
from ..node.node import Node

_DIVERGED = 1e16  # in the starting point's units


@dataclass(frozen=True)
class Sight:
    """mean: of the nodes' points, put into the domain. violation: the nodes' worst, each at its
    own point and on its working set. disagreement: their largest distance from the mean;
    `spread` is the same in the problem's units. own: this node's violation and distance.
    """

    mean: Array
    violation: float
    disagreement: float
    spread: float
    diverged: bool
    own: tuple[float, float]


def look(node: Node, method: Method) -> Sight:
    """Collective. Raises on every rank if any has failed."""
    team, oracle, scales, x = node.team, node.oracle, node.scales, method.state.x
    mean = x if method.exact else team.sum(x) / team.size
    sane = (np.abs(x - scales.origin) / scales.first_units).max() < _DIVERGED or method.exact
    violation = float(node.working.values(x).max(initial=0.0)) if sane else np.inf
    distance = float(np.linalg.norm((x - mean)[: oracle.variables]))
    spread = (np.abs(x - mean) / scales.units).max()
    own = np.array([violation, distance, spread, not sane, team.error is not None], float)
    worst, furthest, spread, diverged, failed = team.max(np.nan_to_num(own, nan=np.inf))
    if failed:
        team.check()
    if not (method.exact or diverged):
        mean = oracle.lift(oracle.project(mean)[: oracle.variables])
        if oracle.fixed_count or len(oracle.targets):  # processors may round these differently
            mean = team.broadcast(mean)
    return Sight(mean, worst, furthest, spread, bool(diverged), (violation, distance))
