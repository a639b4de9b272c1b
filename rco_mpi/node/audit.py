"""Spot checks that a model is convex and that its subgradients are its own.

Every cut, and so every proof of optimality, rests on those two things.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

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
_MISMATCH = (
    "The subgradient does not match the {} at x = {}: its tangent passes above the function. Mend "
    "it, or leave it out to have the function differentiated numerically."
)
_TOO_ROUGH = (
    "The {} is too noisy or too sharp to differentiate numerically at x = {}. Give a subgradient, "
    "or compute it in double precision without rounding."
)


def audit(node: Node, x: Array, indices: Indices, rows: Array, *, final: bool = True) -> None:
    """Test these scenarios, and the objective, around x. Not collective.

    Numerical slopes are tested only where a `final` verdict rests on them. A fault goes to the
    team, to be raised by its next check.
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
        ).test(partial(oracle.gradients, rows=rows), oracle.problem.subgradient is None, final)
    if oracle.size > oracle.variables and node.rank == 0:
        _Subject(
            node,
            x,
            lambda y: oracle.fixed(y)[0][-1:],
            oracle.fixed(x)[1][-1:],
            lambda _: "objective",
        ).test(lambda y: oracle.fixed(y)[1][-1:], not oracle.problem.objective_subgradient, final)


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

    def test(self, subgradient: Callable[[Array], Array], numerical: bool, final: bool) -> None:
        oracle, rank, units = self.node.oracle, self.node.rank, self.node.scales.units
        slants = [units * wiggle(oracle.size, 3 + 2 * rank + k) for k in range(2)]
        axes = np.arange(min(_AXES, oracle.variables)) + _AXES * rank
        for direction in [*slants, *np.diag(units)[axes % oracle.variables]]:
            self._chords(direction)
        if not numerical:
            aside = oracle.project(self.x + slants[0] / 3)
            steps = [1e-3 * slants[0], 2e-2 * slants[1]]
            self._tangents(self.x, self.slopes, steps, _MISMATCH)
            slopes = subgradient(aside).reshape(self.slopes.shape).copy()
            self._tangents(aside, slopes, steps, _MISMATCH)
        elif final:
            self._tangents(self.x, self.slopes, [0.3 * slant for slant in slants], _TOO_ROUGH, 3e3)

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
            gap = values[station + 1, which] - chords[station, which]
            self.node.team.fail(
                InputError(
                    f"The {self.name(which)} is not convex: between x = "
                    f"{brief(points[station, own])} and {brief(points[station + 2, own])} it lies "
                    f"{gap:.2g} above its chord. Reformulate it, or narrow the domain to where it "
                    "is convex. If that is noise, as from an ODE solver, compute it more exactly."
                )
            )

    def _tangents(
        self, x: Array, slopes: Array, steps: list[Array], fault: str, leeway: float = 0.0
    ) -> None:
        oracle, here = self.node.oracle, self.function(x)
        points = np.array([oracle.project(x + side * step) for step in steps for side in (-1, 1)])
        values = np.array([self.function(point) for point in points])
        margin = self._noise(here) + leeway * self._floor
        wrong = (here + (points - x) @ slopes.T > values + margin).any(axis=0)
        if wrong.any():
            name, where = self.name(int(wrong.argmax())), brief(x[: oracle.variables])
            self.node.team.fail(InputError(fault.format(name, where)))
