"""Active constraints consensus, the paper's first comparison. It sends scenarios.

Each round a node solves its own problem exactly, with the scenarios its neighbours found active
added, and passes on those that are active now.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..check.optimality import Evidence
from ..check.proof import allowance
from ..model.arrays import Array, Indices
from ..node.cuts import FIXED, Cuts
from ..node.node import Node
from ..node.report import Reporter
from ..scenarios.source import Source
from .base import Claim, Method
from .exact.bundle import KEPT
from .exact.leader import Leader
from .exact.orders import CLAIMS, Ending, obey
from .exact.plan import Plan

_BOX = 1e6  # in units
_MOST_STEPS = 5000


@dataclass
class State:
    """held: a row (owner, index, scenario) for each one active here. cuts: those that prove x.

    ending: how this node's last solve ended. deadline: once some node has found its problem
    infeasible, the round by which all will have heard.
    """

    x: Array
    held: Array
    cuts: Cuts
    ending: int = Ending.NOT_YET
    deadline: float = np.inf
    tie_broken: bool = False


class _WithGuests(Source):
    """A node's own scenarios, followed by some from other nodes."""

    def __init__(self, own: Source, guests: Array) -> None:
        self._own, self._guests = own, guests
        self.count, self.width = own.count + len(guests), own.width

    def read(self, start: int, stop: int) -> Array:
        edge = self._own.count
        guests = self._guests[max(start - edge, 0) : max(stop - edge, 0)]
        own = self._own.read(min(start, edge), min(stop, edge))
        return np.vstack([own, guests]) if len(guests) else own

    def take(self, rows: Indices) -> Array:
        own, taken = rows < self._own.count, np.empty((len(rows), self.width))
        taken[own], taken[~own] = (
            self._own.take(rows[own]),
            self._guests[rows[~own] - self._own.count],
        )
        return taken


class ActiveConstraints(Method):
    name = "active-constraints"
    bears_link_failure = False  # its deadline counts on every link
    shares_scenarios = True
    watch_every = 1
    state: State

    def begin(self, start: Array) -> State:
        return State(
            start, np.empty((0, 2 + self.node.working.source.width)), Cuts.none(len(start))
        )

    def step(self) -> Claim | None:
        state, network, size = self.state, self.network, self.node.oracle.size
        if not state.ending:
            self._solve(state.held)
        table = np.full((2 * size + 2, state.held.shape[1]), -1.0)
        table[: len(state.held)] = state.held[: len(table)]
        if state.ending == Ending.INFEASIBLE:
            state.deadline = min(state.deadline, network.round + 2 * network.depth)
        heard = network.exchange(np.append(state.deadline, table))
        state.deadline = float(heard[:, 0].min(initial=state.deadline))
        offered = heard[:, 1:].reshape(-1, table.shape[1])
        offered = offered[offered[:, 0] >= 0]
        if state.deadline == np.inf and self._changes_anything(offered):
            self._solve(np.vstack([state.held, offered]))
        network.end_round()
        return CLAIMS[Ending.INFEASIBLE] if network.round > state.deadline else None

    def _changes_anything(self, offered: Array) -> bool:
        state = self.state
        new = offered[~(offered[:, None, :2] == state.held[:, :2]).all(axis=2).any(axis=1)]
        if not len(new) or state.ending != Ending.OPTIMAL:
            return bool(len(new))
        node, rows = self.node, np.ascontiguousarray(new[:, 2:])
        allowed = allowance(node.oracle.gradients(state.x, rows), state.x, node.scales, 1e-12)
        return bool((node.oracle.values(state.x, rows) > allowed).any())

    def _solve(self, known: Array) -> None:
        """A node's few scenarios may leave x unbounded. It then has no active set to pass on, so
        it solves again inside a very large box. If all of them together do, the run stalls."""
        state, known = self.state, np.unique(known, axis=0)
        guests = known[known[:, 0] != self.node.rank]
        own = known[known[:, 0] == self.node.rank, 1].astype(np.int64)
        node, plan = self._solve_alone(own, guests[:, 2:], None)
        state.ending = plan.order.ending
        if state.ending not in (Ending.OPTIMAL, Ending.INFEASIBLE):
            node, plan = self._solve_alone(own, guests[:, 2:], _BOX)
            state.ending = Ending.OPTIMAL if plan.order.ending == Ending.OPTIMAL else Ending.STUCK
        cuts = plan.bundle.cuts
        cuts = cuts[(plan.bundle.ages == KEPT) & (cuts.names[:, 0] != FIXED)]
        indices = np.unique(cuts.names[:, 1]).astype(np.int64)
        state.held = np.column_stack([self._labels(indices, guests), node.working.take(indices)])
        cuts.table[:, :2] = self._labels(cuts.names[:, 1].astype(np.int64), guests)
        state.cuts, state.tie_broken = cuts, plan.tie_broken
        state.x = plan.order.x if state.ending == Ending.OPTIMAL else state.x

    def _solve_alone(self, own: Indices, guests: Array, reach: float | None) -> tuple[Node, Plan]:
        """The exact method, with this node as the whole network."""
        count = self.node.count
        node = self.node.alone(_WithGuests(self.node.working.source, guests), reach)
        first = np.append(own, count + np.arange(len(guests)))
        node.working.admit(first, node.working.take(first))
        plan, reporter = Plan.begin(node.start, count, 0), Reporter(node)
        for _ in range(_MOST_STEPS):
            order = plan.order
            if order.ending or self.node.team.doomed():
                break
            message = obey(node, reporter, order, plan.bundle.active, self.options.tol)
            Leader(node, plan, self.options).hear(reporter.read(message, order.x))
        return node, plan

    def _labels(self, indices: Indices, guests: Array) -> Array:
        """The true owner and index of scenarios of `_WithGuests`."""
        labels = np.column_stack([np.full(len(indices), self.node.rank), indices]).astype(float)
        visiting = indices >= self.node.count
        labels[visiting] = guests[indices[visiting] - self.node.count, :2]
        return labels

    def evidence(self, x: Array) -> Evidence | None:
        state = self.state
        if self.node.rank or state.ending != Ending.OPTIMAL:
            return None
        return Evidence(state.cuts.moved(x - state.x, self.node.oracle), state.tie_broken)
