"""Node 0's decisions: given the nodes' report on one order, the next order.

It minimises the cost on the working sets, widens the sweeps by stages, breaks ties, and stops
only when a full sweep finds nothing violated.
"""

from __future__ import annotations

import numpy as np

from ...check.optimality import Evidence
from ...check.proof import Frame, Proof, allowance, allowed_gap, excess
from ...model.arrays import Array
from ...model.errors import InputError
from ...model.options import Options
from ...node.cuts import FIXED, Cuts, keys
from ...node.node import Node
from ...node.report import Report
from . import detail, run_off, tie_break
from .bundle import KEPT
from .orders import Ending, Order
from .plan import COST, FEASIBLE_FAR, FEASIBLE_HOME, WIDENING, Plan

_AIM = 0.01  # the share of the tolerance to aim for, while steps still help
_SURPRISE = 30.0  # a step that raises a constraint by this many times its forecast is cut back
_MOST_RETREATS = 100


class Leader:
    """Acts on a `Plan`, and holds nothing else that changes."""

    def __init__(self, node: Node, plan: Plan, options: Options) -> None:
        self.node, self.oracle, self.plan, self.tol = node, node.oracle, plan, options.tol
        self.bundle, self.x = plan.bundle, plan.order.x
        self._weighted = keys(plan.bundle.active[:, :3])  # those behind the report's curvature
        self._sizing = node.scales  # what the tolerance is relative to
        if plan.goal == FEASIBLE_FAR:
            self._sizing, self.tol = run_off.far_tolerance(node.scales, self.x, self.tol)

    def hear(self, report: Report) -> None:
        """Take the report on `plan.order`, and put the next order in its place."""
        self.plan.order = order = self._decide(report)
        order.closely |= order.rescale and detail.has_settled(self.plan, self.node, self.x)

    def evidence(self) -> Evidence:
        return Evidence(self.bundle.cuts, self.plan.tie_broken)

    def rejected(self) -> None:
        """Go on in the check's scales. A tie-break that spoils the optimum twice is given up."""
        self.plan.rejections, self.plan.height = self.plan.rejections + 1, np.inf
        self.plan.tie_broken = self.plan.rejections < 2
        self.plan.pursue(COST)
        self.plan.order = Order(self.x)

    def _decide(self, report: Report) -> Order:
        plan, order, x, scales = self.plan, self.plan.order, self.x, self.node.scales
        if report.overflow or (len(plan.last_step) and report.cuts.table.max(initial=0) > 1e120):
            return self._retreat(0.1)
        if not np.isnan(order.recall):
            return self._discard(report)
        if order.rescale and self.oracle.numerical:
            self._drop_stale_slopes()
        fresh = report.cuts
        allowed = allowance(fresh.gradients, x, self._sizing, self.tol)
        surprise = self.bundle.surprise(fresh[fresh.values > 100 * allowed], plan.last_step)
        self._absorb(fresh)
        if surprise > _SURPRISE and plan.settled < 0 and plan.idle < _MOST_RETREATS:
            return self._retreat(float(np.clip(surprise**-0.25, 1e-3, 0.5)))
        violation = excess(fresh.values, allowed)
        if plan.settled >= 0:
            if violation <= max(_AIM, 1.01 * plan.settled):
                if plan.goal < COST:
                    return run_off.when_feasible(plan, self.node, x)
                return plan.discarding.at_optimum(x)
            plan.pursue(min(plan.goal, COST))
        if order.rescale and len(plan.last_step) and scales.basis.size:
            last = np.linalg.norm(np.linalg.lstsq(scales.basis, plan.last_step)[0])
            self.bundle.restart(1 / max(30.0, 8 * float(last)))
            plan.best = np.inf
        if self._on_a_wall(fresh):
            violation, plan.idle = max(violation, 2.0), 0
        return self._step(report.curvature, fresh.values > allowed, violation)

    def _on_a_wall(self, fresh: Cuts) -> bool:
        """After the check has refused a point, steps go on while they cut the violation down."""
        plan, height = self.plan, float(fresh.values.max(initial=0.0))
        falling, plan.height = 0 < height < 0.8 * plan.height, height
        return falling and plan.rejections > 0

    def _discard(self, report: Report) -> Order:
        plan, objective = self.plan, self.oracle.objective(self.x)
        order = plan.discarding.after_recall(self.x, objective, report.tallies, plan.heaviest)
        if order.drop_owner >= 0:
            self.bundle.forget(order.drop_owner, order.drop_scenario)
            plan.pursue(COST)
            plan.tie_broken, plan.refinements = plan.rejections < 2, 0
        return order

    def _step(self, curvature: Array, violated: np.ndarray, violation: float) -> Order:
        """Solve the master problem. `violated` marks those of the fresh cuts that x breaks."""
        plan, x = self.plan, self.x
        frame, curvature = self._frame(curvature)
        constant = ~frame.moving[: len(violated)] & violated
        if not plan.in_tie and (constant.any() or self._equalities_clash()):
            first = np.flatnonzero(constant)[:1]
            self.bundle.note(frame, np.bincount(first, minlength=len(frame.rows)).astype(float))
            return run_off.when_contradicted(plan, self.node, x)
        step, multipliers = self.bundle.propose(frame, curvature, self.tol, plan.idle)
        if step is None:
            if plan.in_tie:
                return self._abandon_tie()
            self.bundle.note(frame, multipliers * (multipliers > 1e-9 * multipliers.max()))
            if frame.infeasibility(multipliers, self.tol):
                return run_off.when_contradicted(plan, self.node, x)
            return Order(x, Ending.STUCK)
        self.bundle.note(frame, multipliers)

        length = float(np.linalg.norm(step))
        rough = length < (3e-2 if plan.stride else 1e-3)
        if plan.goal == COST and rough and (plan.stride or self._stale()):
            stride, plan.stride, plan.best = plan.stride, plan.stride // WIDENING, np.inf
            plan.stride *= plan.stride > 1
            return Order(self._move(step), rescale=True, stride=stride)
        proof = self._converged(frame, multipliers, length, violation)
        if proof is not None and not detail.still_falling(plan, self.node, x, step):
            return self._reached(frame, proof, curvature, violation)
        return run_off.after_step(plan, self.node, self._move(step))

    def _stale(self) -> bool:
        return not (self.plan.order.rescale or self.node.scales.fit(self.x))

    def _drop_stale_slopes(self) -> None:
        """Numerical slopes are good only if their steps were in about the right units."""
        plan, units = self.plan, self.node.scales.units
        if not len(plan.units) or np.maximum(plan.units / units, units / plan.units).max() > 4:
            self.bundle.clear()
            plan.units = units

    def _absorb(self, fresh: Cuts) -> None:
        scales = self.node.scales
        margins = 1e3 * allowance(fresh.gradients, self.x, scales, 1e-7)
        name = self.bundle.contradicts(fresh, margins + 1e-5 * np.abs(fresh.values))
        if name is not None and scales.distance(self.x) < 100:  # further off, rounding may be why
            what = f"constraint of scenario {name[1]:.0f} of rank {name[0]:.0f}"
            cause = "its subgradient does not match it. Mend it"
            if self.oracle.numerical:
                cause = "too noisy or sharp to differentiate numerically. Give a subgradient"
            self.node.team.fail(
                InputError(
                    f"The {'objective' if name[0] == FIXED else what} fell below one of its own "
                    f"tangents: it is not convex, or {cause}."
                )
            )
        self.bundle.add(fresh, 4 * self.oracle.size + 60)

    def _frame(self, curvature: Array) -> tuple[Frame, Array]:
        plan, face = self.plan, None
        cost, cuts = self.oracle.cost * (plan.goal == COST), self.bundle.cuts
        if plan.in_tie:
            (cost, cuts, curvature), face = tie_break.subproblem(plan, self.x, curvature), plan.face
        return Frame(self.oracle, self._sizing, self.x, cost, cuts, face), curvature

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
        patience = 10 if length < 1e-12 else 200 + 10 * self.oracle.size
        if exact or (error <= 0.5 and plan.nearly > 5) or plan.idle > patience:
            return proof or frame.optimality(self.tol)
        return None

    def _reached(self, frame: Frame, proof: Proof, curvature: Array, violation: float) -> Order:
        """No more steps for this goal: check it in fresh scales, then go on to the next."""
        plan, stuck = self.plan, max(violation, proof.error) > 1
        if plan.in_tie and (stuck or self._left_the_optimum()):
            return self._abandon_tie()
        finer = detail.calls_for_finer(plan, self.node, self.x, stuck)
        if finer or (plan.goal in (COST, FEASIBLE_HOME) and self._stale()):
            plan.pursue(plan.goal)
            plan.refinements += finer
            return Order(self.x, rescale=True, closely=finer)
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
            plan.heaviest = self.bundle.heaviest()
        if tie_break.take_next(plan, self.node, self.x, flat, frame.precision):
            return Order(self.x)
        return self._sweep(violation)

    def _left_the_optimum(self) -> bool:
        """A faint slope can pass for a tie, until the cost has risen along it."""
        cost, x = self.oracle.cost, self.x
        return bool(cost @ (x - self.plan.anchor) > allowed_gap(cost, x, self._sizing, self.tol))

    def _abandon_tie(self) -> Order:
        self._shift(tie_break.abandon(self.plan, self.node, self.x))
        return self._sweep(0.5)

    def _sweep(self, violation: float) -> Order:
        """The goal is reached on the working sets: have all the scenarios confirm it."""
        self.plan.settled = violation
        return Order(self.x, stride=1)

    def _retreat(self, share: float) -> Order:
        """The model overflowed or soared at x: keep only a share of the last step."""
        plan = self.plan
        plan.idle, plan.settled = plan.idle + 1, -1.0
        if not len(plan.last_step) or plan.idle > _MOST_RETREATS:
            return Order(self.x, Ending.STUCK)
        self._shift(self.x - (1 - share) * plan.last_step)
        plan.last_step = share * plan.last_step
        self.bundle.restart(min(10 * self.bundle.damping, 1e4))
        return Order(self.x, rescale=plan.order.rescale)

    def _move(self, step: Array) -> Array:
        step = self.node.scales.basis @ (self.plan.face @ step if self.plan.in_tie else step)
        self.plan.last_step = step
        oracle, x = self.oracle, np.clip(self.x + step, self.oracle.lower, self.oracle.upper)
        drift = np.abs(oracle.equalities @ x - oracle.targets)
        if (drift > 1e-12 * (np.abs(oracle.equalities) @ np.abs(x))).any():
            x = oracle.project(x)  # clipping has broken an equality, which no step can mend
        self._shift(x)
        return self.x

    def _shift(self, x: Array) -> None:
        self.bundle.cuts = self.bundle.cuts.moved(x - self.x, self.oracle)
        self.x = x
