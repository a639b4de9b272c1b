"""The paper's Algorithm 1, tuned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from .base import Method
from .local_set import LocalSet, Position, length
from .ties import P, Ties


@dataclass
class State(Position):
    """`held` ties this node to its neighbourhoods' means, `holding` its neighbours to its own."""

    ties: Ties
    curvature: float
    push: float
    stride: float


class PrimalDual(Method):
    name = "primal-dual"
    needs_undirected = True
    state: State

    def begin(self, start: Array) -> State:
        self.local = LocalSet(self.node)
        position = self.local.begin(start)
        weights = np.append(self.network.weights, P["own"] * (1 - self.network.weights.sum()))
        ties = Ties.begin(np.tile(weights, 2) * P["rho"], position.point)
        self._ends = np.zeros((2, 2, len(weights), self.local.size))
        self._up = np.ones((2, len(weights)))
        return State(**vars(position), ties=ties, curvature=P["rho"], push=0.0, stride=0.0)

    def step(self) -> None:
        state, network, local, ties = self.state, self.network, self.local, self.state.ties
        point, (points, means) = state.point, self._ends
        count = points.shape[1]
        self._up[:, :-1] = network.up()
        live = ties.penalties * self._up.ravel()
        points[0, :-1], points[0, -1], points[1] = network.exchange(point), point, point
        mean = point + live[:count].dot(points[0] - point) / live[:count].sum()
        means[0], means[1, :-1], means[1, -1] = mean, network.exchange(mean), mean
        gaps = (points - means).reshape(2 * count, -1) * self._up.reshape(-1, 1)
        ties.multipliers += P["alpha"] * live[:, None] * gaps
        ties.watch(gaps, means.reshape(2 * count, -1), self._up.ravel(), state.round)
        pull = ties.multipliers[count:].sum(axis=0) + live[count:].dot(gaps[count:])

        miss = local.learn(state, point)
        seen = P["kc"] * state.push * miss / state.stride**2 if state.stride**2 else 0.0
        state.curvature = max(
            min(seen, 2 * state.curvature), state.curvature * P["kd"], 1e-3 / (1 + length(point))
        )
        stiffness = state.curvature + (ties.penalties[count:].sum() if count > 1 else 0.0)
        target = point - (local.cost + pull) / stiffness
        moved = local.project(state, target)
        state.push, state.stride = stiffness * length(moved - target), length(moved - point)
        local.move(state, moved)
        network.end_round()
