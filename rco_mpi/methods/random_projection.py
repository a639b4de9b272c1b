"""The paper's Algorithm 2, tuned."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.arrays import Array
from .base import Method
from .local_set import LocalSet, Position, length

P = dict(z0=0.3, C=0.5, up=2.0, down=0.5, T0=4, Tg=0.1)


@dataclass
class State(Position):
    step_size: float
    mark: Array
    marked: int


class RandomProjection(Method):
    name = "random-projection"
    state: State

    def begin(self, start: Array) -> State:
        self.local = LocalSet(self.node)
        position = self.local.begin(start)
        return State(**vars(position), step_size=P["z0"], mark=position.point, marked=0)

    def step(self) -> None:
        state, network, local = self.state, self.network, self.local
        point = state.point
        mixed = point + network.live_weights().dot(network.exchange(point) - point)
        local.learn(state, mixed)
        point = local.project(state, mixed - state.step_size * local.cost)
        local.move(state, point)
        if state.round - state.marked >= P["T0"] + P["Tg"] * state.marked:
            wanted = P["C"] * length(point - state.mark) / network.size
            size = state.step_size
            state.step_size = max(
                min(wanted, P["up"] * size), P["down"] * size, 0.01 / network.size / state.round
            )
            state.mark, state.marked = point, state.round
        network.end_round()
