"""Spot checks that a model is convex and that its subgradients are its own.

Every cut, and so every proof of optimality, rests on those two things.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..model.arrays import Array, Indices
from ..model.errors import InputError
from ..scenarios.working_set import brief
from .scales import Scales, wiggle

if TYPE_CHECKING:
    from .node import Node

_DISTANCES = (1e-3, 0.3, 1.0, 4.0)  # in units: the first tests the slope, the others the shape


def audit(node: Node, x: Array, scales: Scales, indices: Indices, rows: Array) -> None:
    """Test these scenarios, and the objective, along a few lines through x. Not collective.

    A fault goes to the team, to be raised by its next check.
    """
    oracle, working = node.oracle, node.working
    if len(rows):
        gradients = oracle.gradients(x, rows).copy()
        broken = ~np.isfinite(gradients).all(axis=(1, 2))
        if broken.any():
            working.refuse("subgradient", gradients[broken][0].sum(), indices[broken][0], x)
            return
        _along_lines(
            node,
            x,
            scales,
            lambda y: oracle.values(y, rows).flatten(),
            oracle.problem.subgradient and (lambda y: oracle.gradients(y, rows)),
            gradients.reshape(-1, oracle.size),
            lambda at: f"constraint of {working.name(indices[at // oracle.constraints])}",
        )
    if oracle.size > oracle.variables and node.rank == 0:
        _along_lines(
            node,
            x,
            scales,
            lambda y: oracle.fixed(y)[0][-1:],
            oracle.problem.objective_subgradient and (lambda y: oracle.fixed(y)[1][-1:]),
            oracle.fixed(x)[1][-1:],
            lambda _: "objective",
        )


def _along_lines(
    node: Node,
    x: Array,
    scales: Scales,
    function: Callable[[Array], Array],
    subgradient: Callable[[Array], Array] | None,
    slopes: Array,
    name: Callable[[int], str],
) -> None:
    oracle, here = node.oracle, function(x)
    own = slice(oracle.variables)
    mismatch = None
    for number, distance in enumerate(_DISTANCES):
        step = distance * scales.units * wiggle(oracle.size, 3 + number + 4 * node.rank)
        ends = oracle.project(x + step), oracle.project(x - step)
        middle = (ends[0] + ends[1]) / 2
        first, second, between = function(ends[0]), function(ends[1]), function(middle)
        # Generous enough for a model that computes in single precision.
        noise = 1e-6 * (np.abs(first) + np.abs(second) + scales.sizes(slopes))
        noise += 1e-10 * (np.abs(slopes) @ np.abs(x))
        bulging = between > (first + second) / 2 + noise
        if bulging.any():
            node.team.fail(
                InputError(
                    f"The {name(int(bulging.argmax()))} is not convex: halfway between x = "
                    f"{brief(ends[0][own])} and {brief(ends[1][own])} it lies above its chord. "
                    "Only convex problems can be solved; reformulate it, or narrow the domain."
                )
            )
            return
        if subgradient is not None and mismatch is None:
            slopes_there = subgradient(ends[0]).reshape(slopes.shape).copy()
            wrong = here + slopes @ (ends[0] - x) > first + noise
            wrong |= here + slopes @ (ends[1] - x) > second + noise
            for near in (oracle.project(ends[0] + step / 100), ends[0] + (x - ends[0]) / 100):
                wrong |= first + slopes_there @ (near - ends[0]) > function(near) + noise
            mismatch = int(wrong.argmax()) if wrong.any() else None
    if mismatch is not None:
        node.team.fail(
            InputError(
                f"The subgradient does not match the {name(mismatch)} near x = {brief(x[own])}: "
                "its tangent passes above the function. Mend it, or leave it out to have the "
                "function differentiated numerically."
            )
        )
