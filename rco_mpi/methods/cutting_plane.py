"""The exact method, over the graph's shortest paths to and from node 0."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..check.optimality import Evidence
from ..model.arrays import Array
from ..node.audit import audit
from ..node.lagrangian import announce_active
from ..node.report import Reporter
from .base import Claim, Method
from .exact.leader import Leader
from .exact.orders import CLAIMS, Ending, Order, obey
from .exact.plan import WIDENING, Plan


@dataclass
class State:
    """Only node 0's plan is used: one node's arithmetic decides for all."""

    x: Array
    plan: Plan


class CuttingPlane(Method):
    """A point goes out along the edges, and a fixed number of cuts come back."""

    name = "cutting-plane"
    exact = True
    state: State

    def begin(self, start: Array) -> State:
        plan = Plan.begin(start, self.node.largest, self.options.discard)
        if self.node.working.last_sweep is not None and plan.stride <= WIDENING:
            plan.stride = 0  # a full sweep has just done what the partial ones are for
        return State(start, plan)

    @cached_property
    def _reporter(self) -> Reporter:
        return Reporter(self.node)

    def _leader(self) -> Leader:
        return Leader(self.node, self.state.plan, self.options)

    def rounds_ahead(self) -> int:
        return self.network.round_trip()

    def step(self) -> Claim | None:
        node, network, plan = self.node, self.network, self.state.plan
        if network.size == 1:
            network.end_round()
        active, numbers = announce_active(
            network, node.oracle.size, plan.bundle.active, plan.order.numbers()
        )
        order = Order.read(numbers)
        self.state.x = order.x
        if order.ending == Ending.INFEASIBLE:
            self.clashing = np.unique(active[active[:, 0] == node.rank, 1]).astype(np.int64)
            audit(node, order.x, self.clashing, node.working.take(self.clashing))
        if order.ending:
            return CLAIMS[Ending(order.ending)]
        own = obey(node, self._reporter, order, active, self.options.tol)
        merged = network.gather(own, self._reporter.merge)
        if node.rank == 0:
            with node.team.guarded():
                self._leader().hear(self._reporter.read(merged, order.x))
        return None

    def evidence(self, x: Array) -> Evidence | None:
        return self._leader().evidence() if self.node.rank == 0 else None

    def rejected(self) -> Claim | None:
        self._leader().rejected()
        return CLAIMS[Ending.STUCK] if self.state.plan.rejections > 4 else None

    def tradeoff(self) -> Array:
        return self.state.plan.discarding.curve
