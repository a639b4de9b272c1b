"""The master problem: Newton steps on the Lagrangian, inside every cut worth keeping.

Each step solves  min c'd + d'(H + mu I)d / 2  over the cuts. Cuts only ever remove infeasible
points, so keeping them does the work of a line search: there is no merit function to go stale,
and kinks need no special care.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...check import qp
from ...check.proof import Frame
from ...model.arrays import Array
from ...node.cuts import FIXED, Cuts, totals

KEPT = -1.0  # the age of a cut that must outlive the present goal
_SLOW_AGEING = 0.02  # so that a cut that was active outlives fifty rounds of those that never were
_CLOSE = 1e-4  # a step so short, or two cuts' directions so alike, that curvature explains it all


@dataclass
class Bundle:
    """cuts: as seen from the present point. ages: how long since each was last active.

    damping: mu, the inverse of the longest step. length, overshoot: the last step's length, and
    how far outside the constraints the point before it lay.
    """

    cuts: Cuts
    ages: Array
    active: Array
    damping: float = 1.0
    length: float = 0.0
    overshoot: float = 0.0
    creeping: int = 0

    @classmethod
    def empty(cls, size: int) -> Bundle:
        return cls(Cuts.none(size), np.empty(0), np.empty((0, 4)))

    def contradicts(self, fresh: Cuts, margins: Array) -> Array | None:
        """The name of a constraint that lies below an old cut of its own, as no convex one can."""
        old, new = self._twins(fresh)
        above = self.cuts.values[old] > fresh.values[new] + margins[new]
        return fresh.names[new[above][0]] if above.any() else None

    def surprise(self, fresh: Cuts, step: Array) -> float:
        """How many times further the step raised some constraint than its last cut let on."""
        old, new = self._twins(fresh)
        if not (len(old) and len(step)):
            return 0.0
        new, latest = np.unique(new, return_index=True)
        before = self.cuts[old[latest]]
        expected = np.abs(before.values) + np.abs(before.gradients) @ np.abs(step)
        return float((fresh.values[new] / np.maximum(expected, 1e-300)).max())

    def add(self, fresh: Cuts, capacity: int) -> None:
        """Put fresh cuts first. Of the old ones, keep `capacity`: those most recently active."""
        old, new = self._twins(fresh)
        same = (self.cuts.gradients[old] == fresh.gradients[new]).all(axis=1)
        ages = np.ones(len(fresh))
        np.minimum.at(ages, new[same], self.ages[old[same]])
        rest = np.delete(np.arange(len(self.cuts)), old[same])
        rest = rest[np.argsort(self.ages[rest], kind="stable")[:capacity]]
        self.cuts, self.ages = fresh + self.cuts[rest], np.append(ages, self.ages[rest])

    def _twins(self, fresh: Cuts) -> tuple[np.ndarray, np.ndarray]:
        """Positions of old cuts, and of the fresh cuts of the same constraints."""
        if not len(fresh):
            return np.empty(0, int), np.empty(0, int)
        old_keys, fresh_keys = self.cuts.keys, fresh.keys
        order = np.argsort(fresh_keys)
        new = order[np.searchsorted(fresh_keys, old_keys, sorter=order) % len(order)]
        old = np.flatnonzero(fresh_keys[new] == old_keys)
        return old, new[old]

    def forget(self, owner: float, scenario: float) -> None:
        """Drop all that came from one scenario."""
        others = (self.cuts.names[:, :2] != (owner, scenario)).any(axis=1)
        self.cuts, self.ages = self.cuts[others], self.ages[others]
        self.active = self.active[(self.active[:, :2] != (owner, scenario)).any(axis=1)]

    def clear(self) -> None:
        self.cuts, self.ages = self.cuts[:0], self.ages[:0]

    def restart(self, damping: float = 1.0) -> None:
        self.damping, self.length, self.overshoot = damping, 0.0, 0.0

    def propose(
        self, frame: Frame, curvature: Array, tol: float, idle: int
    ) -> tuple[Array | None, Array]:
        """A step in the frame's coordinates and its multipliers, or None and those of the clash.

        The frame's cuts are this bundle's, perhaps followed by more. `idle` counts the steps since
        the error last halved.
        """
        rows, values, allowed = frame.rows, frame.values, frame.allowed(tol)
        values = np.where(frame.moving, values, -1.0)
        overshoot = float(np.maximum(values - allowed, 0.0).max(initial=0.0))
        if overshoot > max(0.3 * self.length, 0.9 * self.overshoot) and self.length:
            self.damping = min(4 * self.damping, max(self.damping, 1 / self.length), 1e4)
        # Cuts of a function with many kinks miss as a curve would. Left undamped, steps zigzag.
        bent = overshoot / self.length**2 if self.length and idle >= 8 else 0.0
        if bent > self.damping:
            self.damping = min(bent, 30 * self.damping, 1e4)
        if curvature.any() and not overshoot and 0 < self.length < _CLOSE:
            # A near copy of a newer cut is as good to rounding, and would keep Newton steps noisy.
            apart = np.linalg.norm(rows - rows[frame.cuts.newest], axis=1)
            values = np.where((apart > 0) & (apart < _CLOSE), -1.0, values)
        strengths, axes = np.linalg.eigh(curvature / frame.cost_length * frame.cost.any())
        strengths = np.maximum(strengths, 0.0)

        def solve(slack: float) -> tuple[Array | None, Array]:
            root = axes / np.sqrt(strengths + self.damping)
            return qp.minimise(frame.cost, root, rows, values - slack * allowed)

        # Equalities written as two inequalities leave no room for rounding, hence the slack.
        for slack in (0.0, 1e-3, 0.3):
            step, multipliers = solve(slack)
            if step is not None:
                break
        if step is None or np.linalg.norm(step) * frame.precision > max(
            overshoot, 1 / self.damping
        ):
            step, multipliers = qp.nearest(rows, values - 0.3 * allowed)
            self.restart()
            if step is None or frame.infeasibility(multipliers, tol):
                return None, multipliers
            return step, np.zeros(len(rows))

        length = float(np.linalg.norm(step))
        slow = length > 0.05 * self.length and self.damping * length > frame.precision / 10
        slow &= self.damping * length**2 > 3e-3 * (strengths @ (step @ axes) ** 2)
        if slow and overshoot <= 0.1 * self.length and frame.cost.any() and bent < self.damping / 8:
            self.damping /= 8
        # Down a steep wall, such as an exponential's, Newton steps all have the same length.
        alike = abs(length - self.length) < 0.1 * length and overshoot > 0.9 * length
        self.creeping = self.creeping + 1 if alike else 0
        self.length, self.overshoot = length, overshoot
        return step * 2.0 ** np.clip(self.creeping - 2, 0, 30), multipliers

    def note(self, frame: Frame, multipliers: Array) -> None:
        """Record which cuts a step or a proof leant on."""
        count = len(self.cuts)
        self.active = totals(self.cuts.names, frame.in_user_units(multipliers)[:count])
        older = self.ages + np.where(self.ages < 1, _SLOW_AGEING, 1.0)
        ages = np.where(multipliers[:count] > 0, 0.0, older)
        self.ages = np.where(self.ages == KEPT, KEPT, ages)

    def heaviest(self) -> Array:
        """The owner and index of the scenario with the largest multiplier, if any has one."""
        own = self.active[self.active[:, 0] != FIXED]
        weights = totals(own[:, :3] * [1, 1, 0], own[:, 3])
        return weights[weights[:, 3].argmax(), :2] if len(weights) else np.empty(0)
