"""The paper's Algorithm 1, tuned. docs/methods.md says where it departs from the print, and why."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from .base import Method
from .local_set import LocalSet, Position, length
from .ties import Ties

_RISE, _FALL = 2.0, 0.7  # the most that the curvature changes in a round
_LONGEST_STEP = 1e3  # relative to the point; a projection from further off would lose its digits


@dataclass
class State(Position):
    """ties: this node to the mean of each neighbourhood it is in; then each member of its own
        neighbourhood to that one's mean. In both halves the neighbours come first, and itself last.
    curvature: of the node's constraints, weighted by their multipliers γ.
    push, stride: how hard the constraints pushed back in the last step, and that step's length.
    """

    ties: Ties
    curvature: float
    push: float
    stride: float


class PrimalDual(Method):
    """One linearised step a round on the augmented Lagrangian.

    As in the paper, θ_j must equal its neighbourhood's mean, and a node first hears its
    neighbours' θ and then what they made of theirs. Multipliers belong to links and not to
    nodes, so a link that is down leaves the saddle point where it was.
    """

    name = "primal-dual"
    needs_undirected = True
    state: State

    def begin(self, start: Array) -> State:
        self._local = LocalSet(self.node)
        position = self._local.begin(start)
        weights = np.append(self.network.weights, 1 - self.network.weights.sum())
        self._members = len(weights)
        self._points, self._means = np.zeros((2, 2 * self._members, self._local.size))
        ties = Ties.begin(np.tile(weights, 2), position.point)
        return State(**vars(position), ties=ties, curvature=1.0, push=0.0, stride=0.0)

    def step(self) -> None:
        state, local = self.state, self._local
        pull, penalty = self._confer() if self._members > 1 else (0.0, 0.0)
        local.renew(state)
        self._estimate_curvature(local.learn(state, state.point))
        stiffness = penalty + state.curvature
        target = state.point - (local.cost + pull) / stiffness
        point = local.project(state, target)
        state.push, state.stride = stiffness * length(point - target), length(point - state.point)
        local.move(state, point)
        self.network.end_round()

    def _confer(self) -> tuple[Array, float]:
        """Both exchanges, and the step in λ. Returns the sums of λ + ρb and of ρ on this node."""
        network, ties, point = self.network, self.state.ties, self.state.point
        points, means, half = self._points, self._means, self._members
        live, penalty = ties.penalties, float(ties.penalties[:half].sum())
        if network.links.failure:
            live = live * np.tile(np.append(network.up(), True), 2)
        points[:] = point
        points[half:-1] = network.exchange(point)
        means[:] = point + live[half:].dot(points[half:] - point) / live[half:].sum()
        means[: half - 1] = network.exchange(means[-1])
        return ties.tighten(points, means, live, self.state.round)[:half].sum(axis=0), penalty

    def _estimate_curvature(self, miss: float) -> None:
        """From how far outside the constraints the last step landed, though it kept to the cuts."""
        state, squared = self.state, self.state.stride * self.state.stride
        seen = 2 * state.push * miss / squared if squared > 0 else 0.0
        least = 1 / (1 + length(state.point)) / _LONGEST_STEP
        state.curvature = max(least, _FALL * state.curvature, min(seen, _RISE * state.curvature))
