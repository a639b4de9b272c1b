"""Decentralised consensus ADMM, the paper's second comparison."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from .base import Method
from .local_set import LocalSet, Position, length
from .ties import P, Ties


@dataclass
class State(Position):
    ties: Ties


class Admm(Method):
    name = "admm"
    needs_undirected = True
    bears_link_failure = False
    state: State

    def begin(self, start: Array) -> State:
        self.local = LocalSet(self.node)
        position = self.local.begin(start)
        return State(
            **vars(position), ties=Ties.begin(self.network.weights * P["rho"], position.point)
        )

    def step(self) -> None:
        state, network, local, ties = self.state, self.network, self.local, self.state.ties
        point = state.point
        gaps = (point - network.exchange(point)) / 2
        ties.multipliers += ties.penalties[:, None] * gaps
        ties.watch(gaps, point - gaps, np.ones(len(gaps)), state.round)
        pull = ties.multipliers.sum(axis=0) + ties.penalties.dot(gaps)
        target = point - (local.cost + pull) / (ties.penalties.sum() or 1 / (1 + length(point)))
        for _ in range(50):
            moved = local.project(state, target)
            if local.learn(state, moved) <= 1e-3 * length(moved - point):
                break
        local.move(state, moved)
        network.end_round()
