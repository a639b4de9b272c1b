"""A few of each node's constraints near one point, and the units that they suggest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from ..model.numerics import wiggle
from ..model.oracle import Oracle
from ..model.team import Team
from .units import remote, typical_units

_PASSES = 20
_ROUNDING = 1e-6  # no unit is a smaller share of x than this: the tolerance would be rounding
_LEAST_SLACK = 1e-5  # in the starting point's units; an active constraint counts as this slack
_MOST_SHRINKING = 1e-4  # of the units that the typical slack gives
_DEEPEST = 1e-35  # in the starting point's units; an optimum at zero has no scale to end on
_UNDERFLOW = 1e-100
_COST_RANGE = 1e3  # the most by which the cost's size should exceed the objective


class Origin(NamedTuple):
    """Where a run began, and the units there."""

    x: Array
    units: Array


class Reading(NamedTuple):
    """bends: how much each slope changes within a unit. held_up: a floor kept the units larger."""

    units: Array
    bends: Array
    held_up: bool


class Survey:
    """slopes: a row for each of the `count` constraints of the rows, then each fixed one.

    Its methods are collective, and send only sums.
    """

    def __init__(self, oracle: Oracle, team: Team, rows: Array, x: Array) -> None:
        self._oracle, self._team, self._rows, self._x = oracle, team, rows, x
        values, slopes = oracle.values(x, rows).copy(), self._slopes(x)
        self.count, self.slopes = values.size, np.where(np.isfinite(slopes), slopes, 0.0)
        self._slack = np.nan_to_num(np.abs(values).ravel(), posinf=0.0)
        self._counted = ~_repeats(values, self.slopes[: self.count])

    def unfelt(self) -> np.ndarray:
        """The variables with no slope anywhere. A numerical one may have been lost in rounding."""
        return self._team.max(self.slopes.any(axis=0).astype(float)) == 0

    def read(self, guess: Array, origin: Origin | None, depth: float = 1.0) -> Reading:
        """Slopes at x alone would make a unit endless where a curved constraint is level, so
        slopes a unit away count too, and units are revised until they agree with those.

        `depth` multiplies the floors, which keep the units from vanishing at an optimum.
        """
        oracle, team, slopes = self._oracle, self._team, np.abs(self.slopes)
        floor = 0.0 if origin is None else _LEAST_SLACK * depth * origin.units
        slack, floored = self._floored(floor)
        first = typical_units(oracle, team, slopes, slack, guess)
        units, held_up = first if origin is None else np.minimum(first, 10 * guess), False
        curved, search = np.zeros(len(units), bool), _Search(len(units))
        for _ in range(_PASSES):
            bends, finite = self._bends(units)
            flags = np.append((bends > 1e-3 * slopes).any(axis=0), [not finite, floored])
            flags = team.max(flags.astype(float)) > 0
            curved, overflow, floored = curved | flags[:-2], flags[-2], flags[-1]
            if overflow:
                units = units / 30
                continue
            target = first
            if curved.any():
                target = typical_units(oracle, team, slopes + bends, slack, units)
            if origin is not None:
                target, held_up = self._shrunk(self._without_penalties(target), origin, depth)
            change = np.maximum(target / units, units / target).max()
            units = np.where(curved, search.towards(units, target), target)
            if change < 4 or not curved.any():
                break
        floored &= origin is not None and (units / origin.units).max() > _DEEPEST
        agreed = team.broadcast(np.append(units, held_up or floored))
        return Reading(agreed[:-1], bends, bool(agreed[-1]))

    def _floored(self, floor: Array | float) -> tuple[Array, bool]:
        """Each constraint's slack, or zero if it does not count; and whether most are floored."""
        slopes = np.abs(self.slopes[: self.count])
        rounding = _ROUNDING * np.abs(self._x)
        plain, slack = (
            np.maximum(self._slack, (slopes * least).max(axis=1)) * self._counted
            for least in (rounding, rounding + floor)
        )
        floored = 4 * (slack > 100 * plain).sum() > self._counted.sum()
        return slack * ~remote(self._team, slopes, slack, slack == self._slack), floored

    def _without_penalties(self, units: Array) -> Array:
        """A variable that a huge price holds at its bound must not drown the rest of the cost.

        Its slopes must still count, or a scenario that needs it would seem infeasible.
        """
        oracle, x, prices = self._oracle, self._x, np.abs(self._oracle.cost)
        held = np.abs(x - np.where(oracle.cost > 0, oracle.lower, oracle.upper)) <= 1e-6 * units
        terms = prices * units
        if not terms[held].any():
            return units
        rest = max(terms[~held].max(initial=0.0), prices @ np.abs(x), terms[terms > 0].min())
        most = 1e6 if oracle.numerical else 1e8
        return units / np.where(held, np.clip(terms / (_COST_RANGE * rest), 1.0, most), 1.0)

    def _shrunk(self, units: Array, origin: Origin, depth: float) -> tuple[Array, bool]:
        """Constraints that are all far away must not loosen the tolerance: some variable's unit
        is within its own size. Below depth 1, nor does the cost's size dwarf the objective."""
        x, cost = self._x, self._oracle.cost
        reach = (np.abs(x) / units).max()
        resolving = _COST_RANGE * abs(cost @ x) / (np.abs(cost) * units).max() if cost.any() else 1
        wanted = min(reach, max(resolving, _ROUNDING * reach), 1.0)
        deepest = max(_DEEPEST / (units / origin.units).max(), _UNDERFLOW / units.min())
        aim = max(reach, (np.abs(x - origin.x) / units).max()) if depth == 1 else wanted
        factor = min(max(aim, _MOST_SHRINKING * depth, deepest), 1.0)
        return units * factor, max(wanted, deepest) < factor / 10

    def _slopes(self, x: Array) -> Array:
        oracle = self._oracle
        own = oracle.gradients(x, self._rows).reshape(-1, oracle.size)
        return np.vstack([own, oracle.fixed(x)[1][oracle.bounds :]])

    def _bends(self, units: Array) -> tuple[Array, bool]:
        """How much each slope changes within a unit of x, and whether the model is finite there."""
        oracle, here = self._oracle, self.slopes
        probe = units * wiggle(oracle.size, 0) / np.sqrt(oracle.size)
        there = [self._slopes(oracle.project(self._x + d)) for d in (probe, -probe)]
        bends = np.maximum(np.abs(there[0] - here), np.abs(there[1] - here))
        if not (bends < 1e150).all():
            return np.zeros_like(here), False
        noise = (1e-6 if oracle.numerical else 1e-13) * (np.abs(here) * units).max(axis=1)
        return np.where(bends * units > noise[:, None], bends, 0.0), True


class _Search:
    """For units that equal their own target. Going halfway, in ratio, is exact for a quadratic.

    A steeper function makes that overshoot, so after each turn back the steps are halved.
    """

    def __init__(self, size: int) -> None:
        self._last, self._longest = np.zeros(size), np.full(size, np.inf)

    def towards(self, units: Array, target: Array) -> Array:
        step = np.log(target / units) / 2
        turned = step * self._last < 0
        self._longest = np.where(turned, np.maximum(np.abs(self._last) / 2, 0.3), self._longest)
        self._last = np.clip(step, -self._longest, self._longest)
        return units * np.exp(self._last)


def _repeats(values: Array, gradients: Array) -> np.ndarray:
    """All but the first copy of each constraint that ignores the scenario.

    If one is active, its copies would make no slack at all seem typical.
    """
    cuts = np.dstack([values, gradients.reshape(*values.shape, gradients.shape[1])])
    repeats = np.zeros(values.shape, bool)
    repeats[1:] = (cuts == cuts[:1]).all(axis=(0, 2))
    return repeats.ravel()
