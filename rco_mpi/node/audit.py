"""Spot checks that a model is convex and that its subgradients are its own.

Every cut, and so every proof of optimality, rests on those two things.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.arrays import Array, Indices
from ..model.errors import InputError
from ..model.numerics import wiggle
from ..model.wording import brief

if TYPE_CHECKING:
    from .node import Node

# Along a line that reaches 4 units each way: uneven, and closest together in the middle.
_STATIONS = (1 + np.array([-1, -0.43, -0.15, -0.04, 0, 0.03, 0.11, 0.37, 1]))[:, None] / 2
_REACH, _AXES = 4.0, 4


def audit(node: Node, x: Array, indices: Indices, rows: Array) -> None:
    """Test these scenarios, and the objective, around x. Not collective.

    A fault goes to the team, to be raised by its next check.
    """
    oracle, working = node.oracle, node.working
    if len(rows):
        gradients = oracle.gradients(x, rows).copy()
        broken = ~np.isfinite(gradients)
        if broken.any():
            at = broken.any(axis=(1, 2)).argmax()
            working.refuse("subgradient", gradients[broken][0], indices[at], x)
            return
        _Subject(
            node,
            x,
            lambda y: oracle.values(y, rows).flatten(),
            gradients.reshape(-1, oracle.size),
            lambda at: f"constraint of {working.name(indices[at // oracle.constraints])}",
        ).test(partial(oracle.gradients, rows=rows) if oracle.problem.subgradient else None)
    if oracle.size > oracle.variables and node.rank == 0:
        _Subject(
            node,
            x,
            lambda y: oracle.fixed(y)[0][-1:],
            oracle.fixed(x)[1][-1:],
            lambda _: "objective",
        ).test(oracle.problem.objective_subgradient and (lambda y: oracle.fixed(y)[1][-1:]))


class _Subject:
    """Some functions of x, their `slopes` there, and a way to `name` each."""

    def __init__(
        self,
        node: Node,
        x: Array,
        function: Callable[[Array], Array],
        slopes: Array,
        name: Callable[[int], str],
    ) -> None:
        self.node, self.x, self.function, self.slopes, self.name = node, x, function, slopes, name
        self._floor = 1e-6 * node.scales.sizes(slopes) + 1e-10 * (np.abs(slopes) @ np.abs(x))

    def test(self, subgradient: Any) -> None:
        oracle, rank, units = self.node.oracle, self.node.rank, self.node.scales.units
        slants = [units * wiggle(oracle.size, 3 + 2 * rank + k) for k in range(2)]
        axes = np.arange(min(_AXES, oracle.variables)) + _AXES * rank
        for direction in [*slants, *np.diag(units)[axes % oracle.variables]]:
            self._chords(direction)
        if subgradient is not None:
            aside = oracle.project(self.x + slants[0] / 3)
            self._tangents(self.x, self.slopes, slants)
            self._tangents(aside, subgradient(aside).reshape(self.slopes.shape).copy(), slants)

    def _noise(self, values: Array) -> Array:
        """Generous enough for a model that computes in single precision."""
        return self._floor + 2e-6 * np.abs(values)

    def _chords(self, direction: Array) -> None:
        oracle = self.node.oracle
        first, last = (oracle.project(self.x + side * _REACH * direction) for side in (-1, 1))
        points = np.clip(first + _STATIONS * (last - first), oracle.lower, oracle.upper)
        values = np.array([self.function(point) for point in points])
        share = (_STATIONS[1:-1] - _STATIONS[:-2]) / (_STATIONS[2:] - _STATIONS[:-2])
        chords = values[:-2] + share * (values[2:] - values[:-2])
        bulging = values[1:-1] > chords + self._noise(values[:-2]) + self._noise(values[2:])
        if bulging.any():
            (station, which), own = np.argwhere(bulging)[0], slice(oracle.variables)
            self.node.team.fail(
                InputError(
                    f"The {self.name(which)} is not convex: between x = "
                    f"{brief(points[station, own])} and {brief(points[station + 2, own])} it lies "
                    "above its chord. Reformulate it, or narrow the domain to where it is convex."
                )
            )

    def _tangents(self, x: Array, slopes: Array, directions: list[Array]) -> None:
        oracle, here = self.node.oracle, self.function(x)
        steps = [1e-3 * directions[0], 2e-2 * directions[1]]
        points = np.array([oracle.project(x + side * step) for step in steps for side in (-1, 1)])
        values = np.array([self.function(point) for point in points])
        wrong = (here + (points - x) @ slopes.T > values + self._noise(here)).any(axis=0)
        if wrong.any():
            self.node.team.fail(
                InputError(
                    f"The subgradient does not match the {self.name(int(wrong.argmax()))} at x = "
                    f"{brief(x[: oracle.variables])}: its tangent passes above the function. Mend "
                    "it, or leave it out to have the function differentiated numerically."
                )
            )
