"""The problem's own units near a point, so that nothing depends on the user's units.

A variable's *unit* is the step that changes a typical constraint by as much as that constraint
is slack or violated. A constraint's *size* is the most it changes when one variable moves a unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from ..model.numerics import null_space, wiggle
from ..model.oracle import Oracle
from ..model.team import Team

_ACTIVE = 1e-5  # an active constraint counts as this slack, in the units of the starting point
_PASSES = 10


@dataclass(frozen=True)
class Scales:
    """The same on every node.

    centre: where they were measured.
    units: one for each variable.
    basis: (n, m). Steps ``basis @ d`` keep the domain's equalities, and in d the constraints'
        subgradients are uncorrelated and about as long as those constraints' sizes.
    origin, first_units: the centre and units of the run's first measurement. `revised`: this is
        a later one.
    """

    centre: Array
    units: Array
    basis: Array
    origin: Array
    first_units: Array
    revised: bool

    def sizes(self, gradients: Array) -> Array:
        """The sizes of constraints with these subgradients; zero for a constant."""
        return (np.abs(gradients) * self.units).max(axis=-1, initial=0.0)

    def fit(self, x: Array) -> bool:
        """Whether they hold at x. The first ones never do: a start says little of the optimum."""
        return self.revised and self.distance(x) < 0.1

    def distance(self, x: Array) -> float:
        """From the centre, in units."""
        return float((np.abs(x - self.centre) / self.units).max())


def measure(oracle: Oracle, team: Team, rows: Array, x: Array, before: Scales | None) -> Scales:
    """Measure at x from a few of each node's scenarios. Collective; only sums are sent.

    Slopes at x alone would make a unit endless where a curved constraint is level, so slopes a
    unit away count too, and units are revised until they agree with those.
    """
    units = oracle.units if before is None else np.maximum(before.units, np.abs(x - before.centre))
    values = oracle.values(x, rows).copy()
    slack, here = np.abs(values).ravel(), _gradients(oracle, x, rows)
    count = len(slack)
    slopes, bends = np.abs(here), np.zeros_like(here)
    floor = 1e-6 * np.abs(x) + (0.0 if before is None else _ACTIVE * before.first_units)
    slack = np.maximum(np.nan_to_num(slack, posinf=0.0), (slopes[:count] * floor).max(axis=1))
    slack[_repeats(values, here[:count])] = 0.0  # which leaves them out of what is typical

    first = _units(oracle, team, slopes, slack, units)
    units = first if before is None else np.minimum(first, 10 * units)
    for _ in range(_PASSES):
        bends, finite = _bends(oracle, rows, x, units, here)
        flags = team.max(np.append((bends > 1e-3 * slopes).any(axis=0), not finite).astype(float))
        curved, overflow = flags[:-1] > 0, flags[-1] > 0
        if overflow:
            units = units / 30
            continue
        target = _units(oracle, team, slopes + bends, slack, units) if curved.any() else first
        if before is not None:  # constraints that are all far away must not loosen the tolerance
            reach = np.maximum(np.abs(x), np.abs(x - before.origin))
            target = target * np.clip((reach / target).max(), 1e-4, 1.0)
        change = np.maximum(target / units, units / target).max()
        units = np.where(curved, np.sqrt(units * target), target)
        if change < 4 or not curved.any():
            break

    units = team.broadcast(units)
    basis = _whiten(oracle, team, here * units, bends * units, count, units)
    origin, first_units = (x, units) if before is None else (before.origin, before.first_units)
    return Scales(x.copy(), units, basis, origin.copy(), first_units, before is not None)


def first_guess(oracle: Oracle, team: Team, rows: Array, x: Array) -> Array:
    """Units to take the first derivatives in. Collective.

    Numerical ones need steps long enough to show through rounding, or a variable in tiny units
    would seem not to matter at all.
    """
    units = np.maximum(np.abs(x), 1.0)
    if not oracle.numerical:
        return units

    def values(point: Array) -> Array:
        objective = [oracle.objective(point)] * (oracle.size > oracle.variables)
        return np.append(oracle.values(point, rows), objective)

    here, unseen = values(x), np.arange(oracle.variables)
    for growth in (1.0, 1e4, 1e8, 1e12):
        steps = np.diag(growth * units)[unseen]
        ends = np.clip([x + steps, x - steps], oracle.lower, oracle.upper).swapaxes(0, 1)
        felt = [
            any(not (np.abs(values(end) - here) <= 1e-5 * np.abs(here)).all() for end in pair)
            for pair in ends
        ]
        seen = team.max(np.array(felt, float)) > 0
        units[unseen[seen]] *= growth
        unseen = unseen[~seen]
        if not len(unseen):
            break
    return units


def _gradients(oracle: Oracle, x: Array, rows: Array, *, raw: bool = False) -> Array:
    """Subgradients of the rows' constraints, then of the fixed ones other than bounds."""
    gradients = np.vstack(
        [oracle.gradients(x, rows).reshape(-1, oracle.size), oracle.fixed(x)[1][oracle.bounds :]]
    )
    return gradients if raw else np.where(np.isfinite(gradients), gradients, 0.0)


def _repeats(values: Array, gradients: Array) -> np.ndarray:
    """All but the first copy of each constraint that ignores the scenario.

    If one is active, its copies would make no slack at all seem typical.
    """
    cuts = np.dstack([values, gradients.reshape(*values.shape, gradients.shape[1])])
    repeats = np.zeros(values.shape, bool)
    repeats[1:] = (cuts == cuts[:1]).all(axis=(0, 2))
    return repeats.ravel()


def _bends(oracle: Oracle, rows: Array, x: Array, units: Array, here: Array) -> tuple[Array, bool]:
    """How much each slope changes within a unit of x, and whether the model is finite there."""
    probe = units * wiggle(oracle.size, 0) / np.sqrt(oracle.size)
    there = [_gradients(oracle, oracle.project(x + d), rows, raw=True) for d in (probe, -probe)]
    bends = np.maximum(np.abs(there[0] - here), np.abs(there[1] - here))
    if not (bends < 1e150).all():
        return np.zeros_like(here), False
    noise = (1e-6 if oracle.numerical else 1e-13) * (np.abs(here) * units).max(axis=1)
    return np.where(bends * units > noise[:, None], bends, 0.0), True


def _units(oracle: Oracle, team: Team, slopes: Array, slack: Array, guess: Array) -> Array:
    """Units from the absolute slopes of the scenarios' constraints and then the fixed ones."""
    own, fixed = slopes[: len(slack)], slopes[len(slack) :]
    units = _level(team.sum(_moments(own, slack)))

    # The tightest few constraints decided that: move to the typical slack, column by column.
    # Then lift a variable that is negligible in all its constraints, as an active epigraph's is.
    sizes = (own * units).max(axis=1)
    seen = (sizes > 0) & (slack > 0)
    weights = (own[seen] * units / sizes[seen, None]) ** 2
    weighted = np.log(slack[seen] / sizes[seen]) @ weights
    logs, weight = team.sum([weighted, weights.sum(axis=0)])
    units = units * np.exp(logs / np.maximum(weight, 1e-300))
    units = np.maximum(units, _level(team.sum(_moments(own, (own * units).max(axis=1)))) / 8)

    # Variables that no scenario involves take their units from constraints shared with others.
    width = oracle.upper - oracle.lower
    width = np.where(width > 0, width, np.inf)
    fixed = np.vstack([fixed, np.abs(oracle.equalities)])
    for links in (fixed, fixed, np.abs(oracle.cost)[None], None, fixed):
        units = np.minimum(units, width)
        if links is None:
            units[: oracle.variables] = np.where(units > 0, units, guess)[: oracle.variables]
        elif not units.all():
            units = np.where(units > 0, units, _level(_moments(links, (links * units).max(axis=1))))
    return np.minimum(np.where((units > 0) & (units < np.inf), units, guess), width)


def _moments(slopes: Array, sizes: Array) -> Array:
    relative = slopes[sizes > 0] / sizes[sizes > 0, None]
    return np.array([(relative**2).sum(axis=0), (relative > 0).sum(axis=0)])


def _level(moments: Array) -> Array:
    """The step at which a column's root-mean-square effect is 1; zero where it has none."""
    squares, count = moments
    return np.sqrt(np.divide(count, squares, out=np.zeros(len(count)), where=squares > 0))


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
