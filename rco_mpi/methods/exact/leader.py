"""Node 0's decisions: given the nodes' report on one order, the next order.

It minimises the cost on the working sets, widens the sweeps by stages, breaks ties, and stops
only when a full sweep finds nothing violated.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...check.optimality import Evidence
from ...check.proof import Frame, Proof, allowance, excess
from ...model.arrays import Array
from ...model.errors import InputError
from ...model.options import Options
from ...node.cuts import FIXED, Cuts, keys
from ...node.node import Node
from ...node.report import Report
from .bundle import KEPT, Bundle
from .discarding import Discarding
from .orders import Ending, Order

# Goals. From 0 up, a goal is the variable whose absolute value is being minimised in a tie.
COST, FEASIBLE_FAR, FEASIBLE_HOME = -1, -2, -3

HORIZON = 1e13  # in the starting point's units; a feasible point beyond it means `unbounded`
_AIM = 0.01  # the share of the tolerance to aim for, while steps still help
WIDENING = 32


@dataclass
class Plan:
    """The leader's state.

    stride: of the next sweep; 0 once only full sweeps at exact optima remain.
    face: during a tie-break, the steps left, in the scales' basis. anchor: where it began.
    reach: how far from the scales' centre the last sweep after a long step was.
    last_fall: what the step across the horizon took off the cost.
    settled: the violation at the point being swept for the last time, or -1.
    best, idle, nearly: the least error for this goal, the steps since it last halved, and the
        steps spent within the tolerance but short of the aim.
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

    @classmethod
    def begin(cls, start: Array, scenarios: int, discard: int) -> Plan:
        stride = 1
        while scenarios // (stride * WIDENING) >= 10_000:
            stride *= WIDENING
        return cls(Order(start), Bundle.empty(len(start)), Discarding(discard), stride)


class Leader:
    """Acts on a `Plan`, and holds nothing else that changes."""

    def __init__(self, node: Node, plan: Plan, options: Options) -> None:
        self.node, self.oracle, self.plan, self.tol = node, node.oracle, plan, options.tol
        self.bundle, self.x = plan.bundle, plan.order.x
        self._weighted = keys(plan.bundle.active[:, :3])  # those behind the report's curvature
        if plan.goal == FEASIBLE_FAR:
            self.tol = 1e-10 * HORIZON

    def hear(self, report: Report) -> None:
        """Take the report on `plan.order`, and put the next order in its place."""
        self.plan.order = self._decide(report)

    def evidence(self) -> Evidence:
        return Evidence(self.bundle.cuts, self.plan.tie_broken)

    def rejected(self) -> None:
        """Go on in the check's scales. A tie-break that spoils the optimum twice is given up."""
        self.plan.rejections += 1
        self.plan.tie_broken = self.plan.rejections < 2
        self._pursue(COST)
        self.plan.order = Order(self.x)

    def _decide(self, report: Report) -> Order:
        plan, order, x, scales = self.plan, self.plan.order, self.x, self.node.scales
        if report.overflow or (len(plan.last_step) and report.cuts.table.max(initial=0) > 1e120):
            return self._retreat()
        if not np.isnan(order.recall):
            objective = self.oracle.objective(x)
            order = plan.discarding.after_recall(x, objective, report.tallies, plan.heaviest)
            if order.drop_owner >= 0:
                self.bundle.forget(order.drop_owner, order.drop_scenario)
                self._pursue(COST)
            return order
        if order.rescale and self.oracle.numerical:  # older slopes had steps in the wrong units
            self.bundle.clear()
        fresh = report.cuts
        self._absorb(fresh)
        allowed = allowance(fresh.gradients, x, scales, self.tol)
        violation = excess(fresh.values, allowed)
        if plan.settled >= 0:
            if violation <= max(_AIM, 1.01 * plan.settled):
                return self._arrive()
            self._pursue(min(plan.goal, COST))
        if order.rescale and len(plan.last_step) and scales.basis.size:
            last = np.linalg.norm(np.linalg.lstsq(scales.basis, plan.last_step)[0])
            self.bundle.restart(1 / max(30.0, 8 * float(last)))
            plan.best = np.inf

        frame, curvature = self._frame(report.curvature)
        constant = ~frame.moving[: len(fresh)] & (fresh.values > allowed)
        if plan.goal < 0 and (constant.any() or self._equalities_clash()):
            return Order(x, Ending.INFEASIBLE)
        step, multipliers = self.bundle.propose(frame, curvature, self.tol)
        if step is None:
            if plan.goal >= 0:
                return self._abandon_tie()
            proven = frame.infeasibility(multipliers, self.tol)
            return Order(x, Ending.INFEASIBLE if proven else Ending.STUCK)
        self.bundle.note(frame, multipliers)

        length = float(np.linalg.norm(step))
        stale = not (order.rescale or scales.fit(x))
        rough = length < (3e-2 if plan.stride else 1e-3)
        if plan.goal == COST and rough and (plan.stride or stale):
            stride, plan.stride, plan.best = plan.stride, plan.stride // WIDENING, np.inf
            plan.stride *= plan.stride > 1
            return Order(self._move(step), rescale=True, stride=stride)
        proof = self._converged(frame, multipliers, length, violation)
        if proof is not None:
            return self._reached(frame, proof, curvature, violation)
        return self._advance(step)

    def _absorb(self, fresh: Cuts) -> None:
        scales = self.node.scales
        margins = 1e3 * allowance(fresh.gradients, self.x, scales, 1e-7)
        name = self.bundle.contradicts(fresh, margins + 1e-5 * np.abs(fresh.values))
        if name is not None and scales.distance(self.x) < 100:  # further off, rounding may be why
            what = f"constraint of scenario {name[1]:.0f} of rank {name[0]:.0f}"
            self.node.team.fail(
                InputError(
                    f"The {'objective' if name[0] == FIXED else what} fell below one of its own "
                    "tangents: it is not convex, or its subgradient does not match it. Mend it."
                )
            )
        self.bundle.add(fresh, 4 * self.oracle.size + 60)

    def _frame(self, curvature: Array) -> tuple[Frame, Array]:
        plan, cuts, face = self.plan, self.bundle.cuts, None
        cost = self.oracle.cost * (plan.goal == COST)
        if plan.goal >= 0:  # |x_k| is least where sign * x_k is, without crossing zero
            cost[plan.goal], face = plan.sign, plan.face
            cuts = cuts + Cuts.of([[FIXED, 1, 0]], np.array([-cost @ self.x]), -cost[None])
            curvature = face.T @ curvature @ face
        return Frame(self.oracle, self.node.scales, self.x, cost, cuts, face), curvature

    def _equalities_clash(self) -> bool:
        """The start solves the equalities as well as they can be, and steps keep them."""
        rows, x = self.oracle.equalities, self.node.start
        allowed = allowance(rows, x, self.node.scales, max(self.tol, 1e-7))
        return excess(np.abs(rows @ x - self.oracle.targets), allowed) > 1

    def _converged(
        self, frame: Frame, multipliers: Array, length: float, violation: float
    ) -> Proof | None:
        """A proof once the goal is reached on the working sets, or no step helps any more."""
        plan = self.plan
        gap = abs(multipliers @ frame.values) / max(frame.allowed_gap(self.tol), 1e-300)
        error = max(violation, gap if frame.cost.any() else 0.0)
        proof = None
        if error <= 1:
            proof = frame.optimality(self.tol)
            error = max(violation, proof.error)
        improved = error < plan.best / 2 or length > 1
        plan.best, plan.idle = (error, 0) if improved else (plan.best, plan.idle + 1)
        plan.nearly += error <= 0.5
        exact = error <= 0.5 and violation <= _AIM and length <= 3 * self.tol
        if exact or (error <= 0.5 and plan.nearly > 5) or plan.idle > 200 + 10 * self.oracle.size:
            return proof or frame.optimality(self.tol)
        return None

    def _reached(self, frame: Frame, proof: Proof, curvature: Array, violation: float) -> Order:
        plan, scales = self.plan, self.node.scales
        if plan.goal >= 0 and max(violation, proof.error) > 1:
            return self._abandon_tie()
        if plan.goal in (COST, FEASIBLE_HOME) and not (scales.fit(self.x) or plan.order.rescale):
            self._pursue(plan.goal)
            return Order(self.x, rescale=True)
        if violation > 1:
            return Order(self.x, Ending.STUCK)
        if plan.goal < COST:
            return self._sweep(violation)
        self.bundle.note(frame, frame.significant(proof.multipliers))
        outdated = not np.isin(self._weighted, keys(self.bundle.active[:, :3])).all()
        if outdated and curvature.any() and 0 < plan.nearly < 9:  # it could hide a tie
            return Order(self.x)
        self.bundle.ages[proof.multipliers[: len(self.bundle.ages)] > 0] = KEPT
        flat = frame.flat_directions(proof.multipliers, curvature)
        if plan.goal == COST:
            plan.anchor, plan.heaviest = self.x, self.bundle.heaviest()
        plan.face = np.ascontiguousarray(flat if plan.goal == COST else plan.face @ flat)
        freedom = np.linalg.norm(scales.basis @ plan.face, axis=1)
        free = freedom > 1e3 * frame.precision * np.linalg.norm(scales.basis, axis=1)
        free[: plan.goal + 1] = free[self.oracle.variables :] = False
        if not (free.any() and plan.tie_broken):
            return self._sweep(violation)
        self._pursue(int(free.argmax()))
        plan.sign = 1.0 if self.x[plan.goal] >= 0 else -1.0
        self.bundle.active = self.bundle.active[:0]
        return Order(self.x)

    def _abandon_tie(self) -> Order:
        """Curved constraints that leave no room look like a tie, and cannot be searched."""
        plan = self.plan
        plan.tie_broken = np.abs((self.x - plan.anchor) / self.node.scales.units).max() < 1e-2
        self._shift(plan.anchor)
        return self._sweep(0.5)

    def _sweep(self, violation: float) -> Order:
        self.plan.settled = violation
        return Order(self.x, stride=1)

    def _arrive(self) -> Order:
        """The goal is reached, and no scenario anywhere is violated."""
        plan, scales, cost = self.plan, self.node.scales, self.oracle.cost
        if plan.goal == FEASIBLE_HOME:
            return Order(self.x, Ending.UNBOUNDED)
        if plan.goal != FEASIBLE_FAR:
            return plan.discarding.at_optimum(self.x)
        if self._travel() < 1e-3 * HORIZON:
            self._pursue(COST)
            return Order(self.x)
        fall = cost @ (scales.origin - self.x)
        if fall < 1e4 * (np.abs(cost) * scales.first_units).max() and fall > 2 * plan.last_fall:
            return Order(self.x, Ending.NOT_ATTAINED)
        # Out there rounding hides contradictions, so look for a feasible point near the start.
        self._pursue(FEASIBLE_HOME)
        self.bundle.clear()
        plan.last_step = np.zeros_like(self.x)
        return Order(scales.origin, rescale=True)

    def _advance(self, step: Array) -> Order:
        """After a long step, sweep: the working sets may be unbounded though the problem is not."""
        plan, scales, x = self.plan, self.node.scales, self._move(step)
        if plan.goal == COST and self._travel() > HORIZON:
            self._pursue(FEASIBLE_FAR)
            plan.last_fall = -float(self.oracle.cost @ plan.last_step)
        if plan.goal not in (COST, FEASIBLE_HOME):
            return Order(x)
        distance = scales.distance(x)
        if distance > 10 and (np.abs(plan.last_step) / scales.units).max() < 1e-4 * distance:
            plan.reach = 0.0
            return Order(x, rescale=True)
        if distance > 100 * max(plan.reach, 1.0):
            plan.reach = distance
            return Order(x, stride=max(plan.stride, 1))
        return Order(x)

    def _retreat(self) -> Order:
        """The model overflowed at x: go most of the way back."""
        plan = self.plan
        plan.idle, plan.settled = plan.idle + 1, -1.0
        if not len(plan.last_step) or plan.idle > 100:
            return Order(self.x, Ending.STUCK)
        self._shift(self.x - 0.9 * plan.last_step)
        plan.last_step = 0.1 * plan.last_step
        self.bundle.restart(min(10 * self.bundle.damping, 1e4))
        return Order(self.x, rescale=plan.order.rescale)

    def _travel(self) -> float:
        scales, oracle = self.node.scales, self.oracle
        offset = self.x - scales.origin
        open_ended = np.isinf(np.where(offset > 0, oracle.upper, oracle.lower))
        open_ended[oracle.variables :] = False
        return float((np.abs(offset) / scales.first_units * open_ended).max())

    def _pursue(self, goal: int) -> None:
        plan = self.plan
        plan.goal, plan.settled, plan.best, plan.idle, plan.nearly = goal, -1.0, np.inf, 0, 0
        self.bundle.restart(min(1.0, 8 * self.bundle.damping) if goal == COST else 1.0)
        if goal == COST:
            self.bundle.ages = np.maximum(self.bundle.ages, 0.0)

    def _move(self, step: Array) -> Array:
        step = self.node.scales.basis @ (self.plan.face @ step if self.plan.goal >= 0 else step)
        self.plan.last_step = step
        self._shift(np.clip(self.x + step, self.oracle.lower, self.oracle.upper))
        return self.x

    def _shift(self, x: Array) -> None:
        self.bundle.cuts = self.bundle.cuts.moved(x - self.x, self.oracle)
        self.x = x
