"""Decentralised consensus ADMM, the paper's second comparison."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.arrays import Array
from .base import Method
from .local_set import LocalSet, Position, length
from .ties import Ties

_ACCURACY = 1e-3  # of a local solve, relative to its step, so that the errors are summable
_MOST_PASSES = 50


@dataclass
class State(Position):
    """ties: this node to the midpoint of each of its links."""

    ties: Ties


class Admm(Method):
    """Each round a node sends θ, and minimises its part of the augmented Lagrangian.

    The cost is linear, so that minimum is a projection on the node's own feasible set.
    """

    name = "admm"
    needs_undirected = True
    bears_link_failure = False
    state: State

    def begin(self, start: Array) -> State:
        self._local = LocalSet(self.node)
        position = self._local.begin(start)
        return State(**vars(position), ties=Ties.begin(self.network.weights, position.point))

    def step(self) -> None:
        state, local, point = self.state, self._local, self.state.point
        penalties, midpoints = state.ties.penalties, (point + self.network.exchange(point)) / 2
        pull = state.ties.tighten(point, midpoints, penalties, state.round).sum(axis=0)
        # A node alone has no ties, and takes proximal steps instead.
        step_size = 1 / penalties.sum() if len(penalties) else 1 + length(point)
        local.renew(state)
        local.move(state, self._solve(point - step_size * (local.cost + pull)))
        self.network.end_round()

    def _solve(self, target: Array) -> Array:
        """Project on the cuts, and cut again where that lands, until nothing is violated."""
        state, local = self.state, self._local
        for _ in range(_MOST_PASSES):
            point = local.project(state, target)
            if point is state.point:
                break
            if local.learn(state, point) <= _ACCURACY * length(point - state.point):
                break
        return point
