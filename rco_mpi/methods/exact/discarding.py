"""Giving up scenarios one at a time: always the one whose multiplier is largest."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...model.arrays import Array
from .orders import Ending, Order


@dataclass
class Discarding:
    """The risk bound needs every scenario given up to be violated at the end. So those that a
    later optimum satisfies are taken back, and others go in their place.

    curve: a row (scenarios violated, objective) for each optimum on the way.
    """

    wanted: int
    drops: int = 0
    closing: bool = False
    curve: Array = field(default_factory=lambda: np.empty((0, 2)))

    def at_optimum(self, x: Array) -> Order:
        """One that is only just satisfied stays out for now: it may have a copy to go next."""
        return Order(x, recall=1.0) if self.wanted else Order(x, Ending.OPTIMAL)

    def after_recall(self, x: Array, objective: float, tallies: Array, heaviest: Array) -> Order:
        held, violated = tallies
        if self.closing:
            self.closing = False
            return Order(x, Ending.OPTIMAL)
        self.curve = np.vstack([self.curve[self.curve[:, 0] < violated], [violated, objective]])
        if held < self.wanted and len(heaviest) and self.drops < 10 * self.wanted + 20:
            self.drops += 1
            return Order(x, drop_owner=int(heaviest[0]), drop_scenario=int(heaviest[1]))
        self.closing = True
        return Order(x, recall=-1.0)
