"""Proofs from cuts: that no feasible point costs less than x, or that none is feasible.

With multipliers z >= 0 such that c + sum(z g) = 0, every feasible y has
c'y >= c'x + sum(z v), where g and v are the cuts' gradients and their values at x.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from ..model.numerics import EPS, null_space
from ..model.oracle import Oracle
from ..node.cuts import Cuts
from ..node.scales import Scales
from . import qp

ROUNDING = 16 * EPS


def allowance(gradients: Array, x: Array, scales: Scales, tol: float) -> Array:
    """The violation allowed to constraints with these gradients: never less than rounding."""
    return tol * scales.sizes(gradients) + ROUNDING * (np.abs(gradients) @ np.abs(x))


def allowed_gap(cost: Array, x: Array, scales: Scales, tol: float) -> float:
    """Relative to the cost's size, or to the objective's value where that is smaller."""
    size = float(scales.sizes(cost))
    scale = np.clip(abs(cost @ x), 1e-3 * size, size)
    return float(tol * scale + ROUNDING * (np.abs(cost) @ np.abs(x)))


def excess(values: Array, allowed: Array) -> float:
    """The worst violation, as a multiple of what is allowed."""
    violated = values > 0
    return float((values[violated] / np.maximum(allowed[violated], 1e-300)).max(initial=0.0))


@dataclass(frozen=True)
class Proof:
    """multipliers: for the cuts as `Frame` holds them. residual: the length of c + sum(z g).

    error: the worse of that residual and the gap to the bound, as a multiple of what is allowed.
    """

    multipliers: Array
    residual: float
    error: float


class Frame:
    """A cost and cuts at x, in the steps `basis` spans, each scaled to length 1.

    A cut that no step changes has a row of zeros.
    """

    def __init__(
        self, oracle: Oracle, scales: Scales, x: Array, cost: Array, cuts: Cuts, face: Array | None
    ) -> None:
        self.x, self.cuts, self.scales = x, cuts, scales
        self.precision = 1e-8 if oracle.numerical else 1e-10
        self._cost = cost
        both = np.vstack([cost, cuts.gradients])
        rows = both @ scales.basis
        negligible = 1e-13 * scales.sizes(both)
        if face is not None:
            negligible = np.maximum(negligible, 100 * self.precision * np.linalg.norm(rows, axis=1))
            rows = rows @ face
        lengths = np.linalg.norm(rows, axis=1)
        moving = lengths > negligible
        lengths[~moving] = 1.0
        rows *= (moving / lengths)[:, None]
        self.cost, self.cost_length = rows[0], float(lengths[0])
        self.rows, self.lengths, self.moving = rows[1:], lengths[1:], moving[1:]
        self.values = cuts.values / self.lengths

    def allowed(self, tol: float) -> Array:
        return allowance(self.cuts.gradients, self.x, self.scales, tol) / self.lengths

    def allowed_gap(self, tol: float) -> float:
        return allowed_gap(self._cost, self.x, self.scales, tol) / self.cost_length

    def in_user_units(self, multipliers: Array) -> Array:
        return multipliers * self.cost_length / self.lengths

    def optimality(self, tol: float) -> Proof:
        """The multipliers that best prove x optimal. Whether x is feasible is not asked here.

        Many near copies of a cut make the fit slow, and can make it cycle. So the newest cut of
        each constraint is tried alone first.
        """
        if not self.cost.any():
            return Proof(np.zeros(len(self.rows)), 0.0, 0.0)
        newest = self.cuts.newest == np.arange(len(self.rows))
        proof = self._fit(self.moving & newest, tol)
        if proof.error <= 0.1 or newest.all():
            return proof
        return min(self._fit(self.moving, tol), proof, key=lambda found: found.error)

    def _fit(self, chosen: np.ndarray, tol: float) -> Proof:
        gap_allowed = self.allowed_gap(tol)
        rounding = self.allowed(0.0)
        slack = np.maximum(-self.values - rounding, 0.0)
        weighted = np.minimum(slack * (self.precision / gap_allowed), 1e6)
        usable = chosen & (weighted < 1e6)
        multipliers = np.zeros(len(slack))
        multipliers[usable] = qp.nonnegative_fit(
            np.vstack([self.rows[usable].T, weighted[usable]]), np.append(-self.cost, 0.0)
        )
        residual = float(np.linalg.norm(self.cost + multipliers @ self.rows))
        # Violations count as slack does: they could put x's cost below the optimum.
        gap = multipliers @ np.maximum(np.abs(self.values) - rounding, 0.0)
        tolerated = self.precision + min(ROUNDING * multipliers.sum(), 1e-8)
        return Proof(multipliers, residual, max(residual / tolerated, gap / gap_allowed))

    def infeasibility(self, multipliers: Array, tol: float) -> bool:
        """Whether the multipliers add the cuts up to "0 > something positive"."""
        margin = multipliers @ (self.values - 0.3 * self.allowed(tol))
        slope = float(np.linalg.norm(multipliers @ self.rows))
        return bool(margin > 0 and slope <= self.precision * (multipliers.sum() / 100 + margin))

    def significant(self, multipliers: Array) -> Array:
        """Without those so small that they only soak up rounding."""
        return np.where(multipliers > 100 * self.precision, multipliers, 0.0)

    def flat_directions(self, multipliers: Array, curvature: Array) -> Array:
        """Orthonormal steps that no weighted cut and no curvature resists: ties may lie there."""
        strengths, axes = np.linalg.eigh(curvature / self.cost_length)
        curved = axes[:, strengths > 1e-5 * max(1.0, 1e-3 * strengths.max(initial=0.0))].T
        weighted = self.rows[self.significant(multipliers) > 0]
        return null_space(np.vstack([self.cost, weighted, curved]), 1e3 * self.precision)
