"""A problem in the one form that methods see, guarded against its own failures."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .arrays import Array
from .differences import differentiate
from .domains import Box
from .errors import InputError
from .problem import Problem
from .team import Team


class Oracle:
    """Minimise ``cost @ x`` subject to ``values(x, Q) <= 0`` and ``fixed(x) <= 0``.

    A convex objective becomes a last variable and a last fixed constraint. Nothing here raises:
    after a failure the team is told, and harmless values stand in until it next checks.

    size: n, with that last variable. `variables` is the number without it.
    constraints: r, the constraints a scenario, known from the first evaluation on.
    lower, upper, equalities, targets: bounds on x, and ``equalities @ x == targets``.
    units: a natural step for each variable, which numerical derivatives go by.
    """

    def __init__(self, problem: Problem, team: Team, fence: Array | None = None) -> None:
        """`fence` holds more lower and upper bounds, on the variables that have none."""
        self.problem, self._team = problem, team
        self.variables = len(problem.cost)
        extra = int(problem.objective is not None)
        self.size = self.variables + extra
        self.cost: Array = np.append(problem.cost, [1.0] * extra)
        self.constraints, self._shaped = 1, False
        self.numerical = problem.subgradient is None or (
            bool(extra) and problem.objective_subgradient is None
        )
        self.units: Array = np.ones(self.size)

        self._domain = problem.domain or Box()
        domain = self._domain._describe(self.variables)
        for side, bounds in enumerate((domain.lower, domain.upper) if fence is not None else ()):
            bounds[np.isinf(bounds)] = np.asarray(fence)[side, : self.variables][np.isinf(bounds)]
        self.lower: Array = np.append(domain.lower, [-np.inf] * extra)
        self.upper: Array = np.append(domain.upper, [np.inf] * extra)
        identity, pad = np.eye(self.size), ((0, 0), (0, extra))
        pinned = self.lower == self.upper
        self.equalities: Array = np.vstack([np.pad(domain.equalities, pad), identity[pinned]])
        self.targets: Array = np.concatenate([domain.targets, self.lower[pinned]])
        above, below = np.isfinite(self.upper) & ~pinned, np.isfinite(self.lower) & ~pinned
        self._rows = np.vstack([identity[above], -identity[below], np.pad(domain.rows, pad)])
        self._limits = np.concatenate([self.upper[above], -self.lower[below], domain.limits])
        self._balls = domain.balls
        self.bounds = int(above.sum() + below.sum())
        self.linear_count = len(self._limits)
        self.fixed_count = self.linear_count + len(self._balls) + extra

    def values(self, x: Array, rows: Array) -> Array:
        """f, shape (k, r). It may be the model's own buffer: read it before the next call."""
        if len(rows) and self._team.error is None:
            try:
                return self._values(x[: self.variables].copy(), _read_only(rows))
            except (Exception, SystemExit) as error:
                self._team.fail(error)
        return np.full((len(rows), self.constraints), -1.0)

    def gradients(self, x: Array, rows: Array) -> Array:
        """Subgradients of f, shape (k, r, n)."""
        if len(rows) and self._team.error is None:
            try:
                found = self._gradients(x[: self.variables].copy(), _read_only(rows))
                if self.size > self.variables:
                    found = np.concatenate([found, np.zeros((*found.shape[:2], 1))], axis=2)
                return found
            except (Exception, SystemExit) as error:
                self._team.fail(error)
        return np.zeros((len(rows), self.constraints, self.size))

    def fixed(self, x: Array) -> tuple[Array, Array]:
        """Values and subgradients of the inequalities that need no scenario.

        In order: `bounds` bounds, the other linear ones up to `linear_count`, balls, objective.
        """
        values, gradients = np.empty(self.fixed_count), np.zeros((self.fixed_count, self.size))
        at = self.linear_count
        values[:at], gradients[:at] = self._rows @ x - self._limits, self._rows
        for index, (where, centre, radius) in enumerate(self._balls, at):
            offset = (x[where] - centre) / radius
            values[index], gradients[index, where] = radius * (offset @ offset - 1) / 2, offset
        if self.size > self.variables:
            values[-1] = self._guarded(self._objective, x, ()) - x[-1]
            gradients[-1, :-1] = self._guarded(self._objective_gradient, x, (self.variables,))
            gradients[-1, -1] = -1.0
        return values, gradients

    def objective(self, x: Array) -> float:
        """The user's objective, whatever the added variable holds."""
        convex = self._guarded(self._objective, x, ()) if self.size > self.variables else 0.0
        return float(self.problem.cost @ x[: self.variables] + convex)

    def project(self, x: Array) -> Array:
        """The nearest point of the domain. The added variable is left as it is."""
        return np.concatenate([self._domain._project(x[: self.variables]), x[self.variables :]])

    def lift(self, point: Array) -> Array:
        """A point in the user's variables, with the added variable at the objective's value."""
        if self.size == self.variables:
            return point
        return np.append(point, self._guarded(self._objective, point, ()))

    @contextmanager
    def stepping_by(self, units: Array) -> Iterator[None]:
        """Take numerical derivatives in other units for a while."""
        usual, self.units = self.units, units
        yield
        self.units = usual

    def _guarded(self, function: Callable[[Array], Array], x: Array, shape: Any) -> Array:
        if self._team.error is None:
            try:
                return function(x[: self.variables].copy())
            except (Exception, SystemExit) as error:
                self._team.fail(error)
        return np.zeros(shape)

    def _values(self, x: Array, rows: Array) -> Array:
        assert self.problem.constraint is not None
        values, count = _numbers(self.problem.constraint(x, rows), "constraint"), len(rows)
        if not self._shaped and values.ndim == 2 and len(values) == count and values.size:
            self.constraints = values.shape[1]
        self._shaped = True
        if values.shape == (count, self.constraints):
            return values
        if self.constraints == 1 and (values.shape == (count,) or values.size == count == 1):
            return values.reshape(count, 1)
        raise InputError(
            f"The constraint returned shape {values.shape} for {count} scenarios. It must return "
            f"({count},), or ({count}, r) with the same r constraints a scenario in every call. "
            "Q has one scenario a row: take its entries as Q[:, j], and join several constraints "
            "with numpy.column_stack."
        )

    def _gradients(self, x: Array, rows: Array) -> Array:
        if self.problem.subgradient is None:
            return self._differentiate(lambda point: self._values(point.copy(), rows), x)
        found = _numbers(self.problem.subgradient(x, rows), "subgradient")
        shape = (len(rows), self.constraints, len(x))
        short = shape[::2] if self.constraints == 1 else shape
        if found.shape not in (shape, short):
            raise InputError(
                f"The subgradient returned shape {found.shape} for {len(rows)} scenarios and "
                f"{len(x)} variables. It must return {short}."
            )
        return found.reshape(shape)

    def _objective(self, x: Array) -> Array:
        assert self.problem.objective is not None
        value = _numbers(self.problem.objective(x), "objective")
        if value.size != 1:
            raise InputError(f"The objective returned shape {value.shape}. Return one number.")
        return value.reshape(())

    def _objective_gradient(self, x: Array) -> Array:
        if self.problem.objective_subgradient is None:
            return self._differentiate(lambda point: self._objective(point.copy())[None], x)[0]
        found = _numbers(self.problem.objective_subgradient(x), "objective's subgradient")
        if found.size != len(x):
            raise InputError(
                f"The objective's subgradient has shape {found.shape}. It must be ({len(x)},)."
            )
        return found.reshape(-1)

    def _differentiate(self, function: Callable[[Array], Array], x: Array) -> Array:
        own = slice(self.variables)
        return differentiate(function, x, self.units[own], self.lower[own], self.upper[own])


def _read_only(rows: Array) -> Array:
    """A model that wrote into its scenarios would change the problem while it is being solved."""
    view = rows.view()
    view.setflags(write=False)
    return view


def _numbers(returned: Any, name: str) -> Array:
    try:
        array = np.asarray(returned)
    except ValueError:
        raise InputError(
            f"The {name} returned parts of different shapes. Give each part one value a scenario, "
            "with numpy.full for a constant, and join them with numpy.column_stack."
        ) from None
    if array.dtype.kind not in "fiu":
        kind = "None" if returned is None else f"values of type {array.dtype}"
        hint = ": for a <= b, return a - b" * (array.dtype.kind == "b")
        raise InputError(f"The {name} returned {kind}. It must return real numbers{hint}.")
    return array.astype(float, copy=False)
