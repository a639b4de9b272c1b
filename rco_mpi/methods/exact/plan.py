"""All that node 0 remembers from one report to the next."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...model.arrays import Array
from .bundle import Bundle
from .discarding import Discarding
from .orders import Order

# Goals. From 0 up, a goal is the variable whose absolute value is being minimised in a tie.
COST, FEASIBLE_FAR, FEASIBLE_HOME = -1, -2, -3
WIDENING = 32  # a partial sweep reads this many times the rows of the one before


@dataclass
class Plan:
    """stride: of the next sweep; 0 once only full sweeps at exact optima remain.
    face, sign, anchor: during a tie-break, the steps left, in the scales' basis; the sign of the
        variable in hand; and the optimum from which it began.
    heaviest: the scenario with the largest multiplier at the last optimum.
    reach: how far from the scales' centre the last sweep after a long step was.
    last_fall: what the step across the horizon took off the cost.
    settled: the violation at the point being swept for the last time, or -1.
    best, idle, nearly: the least error for this goal, the steps since it last halved, and the
        steps spent within the tolerance but short of the aim.
    rejections: by the check. tie_broken: whether the point obeys the tie-break rule.
    height: the largest constraint value at the last point. steps: taken for this goal.
    refinements: how often an optimum has called for finer scales.
    units: those in which the bundle's numerical slopes were taken.
    far_in_doubt: the search for a feasible point far off met a contradiction it could not trust.
    """

    order: Order
    bundle: Bundle
    discarding: Discarding
    stride: int
    goal: int = COST
    face: Array = field(default_factory=lambda: np.empty((0, 0)))
    anchor: Array = field(default_factory=lambda: np.empty(0))
    heaviest: Array = field(default_factory=lambda: np.empty(0))
    last_step: Array = field(default_factory=lambda: np.empty(0))
    sign: float = 1.0
    reach: float = 0.0
    last_fall: float = 0.0
    settled: float = -1.0
    best: float = np.inf
    idle: int = 0
    nearly: int = 0
    rejections: int = 0
    tie_broken: bool = True
    height: float = np.inf
    units: Array = field(default_factory=lambda: np.empty(0))
    far_in_doubt: bool = False
    steps: int = 0
    refinements: int = 0

    @classmethod
    def begin(cls, start: Array, scenarios: int, discard: int) -> Plan:
        stride = 1
        while scenarios // (stride * WIDENING) >= 10_000:
            stride *= WIDENING
        return cls(Order(start), Bundle.empty(len(start)), Discarding(discard), stride)

    @property
    def in_tie(self) -> bool:
        return self.goal >= 0

    def pursue(self, goal: int) -> None:
        self.goal, self.settled, self.best, self.idle, self.nearly = goal, -1.0, np.inf, 0, 0
        self.steps = 0
        self.bundle.restart(min(1.0, 8 * self.bundle.damping) if goal == COST else 1.0)
        if goal == COST:
            self.bundle.ages = np.maximum(self.bundle.ages, 0.0)
