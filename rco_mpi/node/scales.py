"""The problem's own units near a point, so that nothing depends on the user's units.

A variable's *unit* is the step that changes a typical constraint by as much as that constraint
is slack or violated. A constraint's *size* is the most it changes when one variable moves a unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from ..model.numerics import null_space
from ..model.oracle import Oracle
from ..model.team import Team
from .resolution import resolves
from .survey import Origin, Survey
from .units import first_guess

_LEVEL, _MOST_LEVELS = 1e-3, 60  # by which the floors sink, and how often


@dataclass(frozen=True)
class Scales:
    """The same on every node.

    centre: where they were measured.
    units: one for each variable.
    basis: (n, m). Steps ``basis @ d`` keep the domain's equalities, and in d the constraints'
        subgradients are uncorrelated and about as long as those constraints' sizes.
    origin, first_units: the centre and units of the run's first measurement. `revised`: this is
        a later one. held_up: a floor kept the units larger, and finer ones were not asked for.
    """

    centre: Array
    units: Array
    basis: Array
    origin: Array
    first_units: Array
    revised: bool
    held_up: bool = False

    def sizes(self, gradients: Array) -> Array:
        """The sizes of constraints with these subgradients; zero for a constant."""
        return (np.abs(gradients) * self.units).max(axis=-1, initial=0.0)

    def fit(self, x: Array) -> bool:
        """Whether they hold at x. The first ones never do: a start says little of the optimum."""
        return self.revised and self.distance(x) < 0.1

    def distance(self, x: Array) -> float:
        """From the centre, in units."""
        return float((np.abs(x - self.centre) / self.units).max())


def measure(
    oracle: Oracle, team: Team, rows: Array, x: Array, before: Scales | None, worst: Array | None
) -> Scales:
    """Measure at x from some `rows` of each node. Collective; only sums are sent.

    Where a floor holds the units up, a problem's detail may lie below it. Given the `worst` rows,
    the floors sink for as long as those can be told from rounding at the finer units.
    """
    survey, origin, guess = Survey(oracle, team, rows, x), None, oracle.units
    if before is not None:
        origin = Origin(before.origin, before.first_units)
        guess = np.maximum(before.units, np.abs(x - before.centre))
        if oracle.numerical and (unfelt := survey.unfelt()).any():
            guess = np.where(unfelt, np.maximum(guess, first_guess(oracle, team, rows, x)), guess)
            with oracle.stepping_by(np.where(unfelt, guess, oracle.units)):
                survey = Survey(oracle, team, rows, x)
    reading = survey.read(guess, origin)
    for level in range(1, _MOST_LEVELS):
        if worst is None or not reading.held_up:
            break
        with oracle.stepping_by(reading.units):
            closer = Survey(oracle, team, rows, x) if oracle.numerical else survey
            finer = closer.read(reading.units, origin, _LEVEL**level)
        if not resolves(oracle, team, worst, x, reading.units, finer.units):
            break
        survey, reading = closer, finer
    units, bends, held_up = reading
    basis = _whiten(oracle, team, survey.slopes * units, bends * units, survey.count, units)
    first = origin or Origin(x, units)
    held_up &= worst is None
    return Scales(x.copy(), units, basis, first.x.copy(), first.units, before is not None, held_up)


def _whiten(
    oracle: Oracle, team: Team, slopes: Array, bends: Array, count: int, units: Array
) -> Array:
    """The basis, from subgradients and their changes, both already in units."""
    if team.rank:  # the fixed constraints count once
        slopes, bends = slopes[:count], bends[:count]
    else:
        shared = np.eye(oracle.size)[np.isfinite(oracle.lower) | np.isfinite(oracle.upper)]
        slopes = np.vstack([slopes, oracle.cost * units, shared])
        bends = np.vstack([bends, np.zeros((1 + len(shared), oracle.size))])
    sizes = (np.abs(slopes) + bends).max(axis=1, keepdims=True)
    sizes[sizes == 0] = np.inf
    slopes = slopes / sizes
    # Curvature limits how far a direction can be stretched, however alike the slopes are.
    slopes = np.vstack([slopes, np.diag(0.1 * np.linalg.norm(bends / sizes, axis=0))])
    total = team.sum(float(np.isfinite(sizes).sum()))

    basis = null_space(oracle.equalities * units, 1e-12) if team.rank == 0 else np.empty(0)
    free = int(team.broadcast(basis.shape[-1]))
    basis = team.broadcast(basis if team.rank == 0 else np.empty((oracle.size, free)))
    if not free:
        return basis
    # A Gram matrix resolves only the square root of the precision, hence two passes.
    for last in (False, True):
        projected = slopes @ basis
        gram = team.sum(projected.T @ projected) * (free / max(total, 1.0))
        if team.rank == 0:
            spread, axes = np.linalg.eigh(gram)
            basis = basis @ axes / np.sqrt(np.maximum(spread, 1e-14 * max(spread[-1], 1.0)))
            if last:  # a direction that nothing depends on is left as long as a unit
                left, stretch, _ = np.linalg.svd(basis, full_matrices=False)
                limit = 1e7 if oracle.numerical else 1e11
                basis = left * np.where(stretch > limit, 1.0, stretch)
        basis = team.broadcast(basis)
    return np.ascontiguousarray(units[:, None] * basis)
