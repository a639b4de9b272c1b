"""One node of the network, as a method sees it."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array, Indices
from ..model.oracle import Oracle
from ..model.team import Alone, Team
from ..scenarios.source import Source
from ..scenarios.working_set import WorkingSet
from .audit import audit
from .scales import Scales, measure
from .units import first_guess


@dataclass(frozen=True)
class Saved:
    """What a checkpoint needs of a node. Scenarios are named, not copied."""

    scales: Scales
    working: Indices
    discarded: Indices


class Node:
    """The model (`oracle`), the node's scenarios (`working`) and the problem's `scales`.

    Creating one is collective. `start` is the same on every node, and lies in the domain.
    """

    def __init__(self, oracle: Oracle, source: Source, team: Team, start: Array) -> None:
        self.oracle, self.team, self.start = oracle, team, start
        self.rank, self.count = team.rank, source.count
        self.working = WorkingSet(oracle, source, team, start)
        self.working.select(self.working.spread(20 * oracle.size))
        # Nodes with functions of their own may differ, and numerical slopes take more collectives.
        self.largest, numerical = map(int, team.max([source.count, oracle.numerical]))
        oracle.numerical = bool(numerical)
        surveyed = max(16, (16 * oracle.size + 64) // team.size)
        indices = self.working.spread(surveyed)
        self.survey_rows = self.working.take(indices)
        self.working.values(start)
        team.check()
        oracle.units = first_guess(oracle, team, self.survey_rows, start)
        for _ in range(2 if oracle.numerical else 1):  # numerical derivatives need units first
            self.adopt(measure(oracle, team, self.survey_rows, start, None, None))
        few = slice(None, None, 1 + len(indices) // 64)
        audit(self, start, indices[few], self.survey_rows[few], final=False)
        team.check()

    def scales_at(self, x: Array, *, closely: bool = False) -> Scales:
        """Scales that are true at x, which must be the same on every node. Collective.

        `closely` lets the units sink below their floors. It is for an objective that has settled
        on a value other than zero: around a zero, every scale looks like the last.
        """
        if self.scales.fit(x) and not closely:
            return self.scales
        order = np.argsort(-self.working.values(x).max(axis=1, initial=-np.inf))
        worst = self.working.rows[order[: self.oracle.size + 8]] if closely else None
        return measure(self.oracle, self.team, self.survey_rows, x, self.scales, worst)

    def adopt(self, scales: Scales) -> None:
        self.scales, self.oracle.units = scales, scales.units

    def fork(self) -> Node:
        """A copy whose working set and scales can change without this one's doing so."""
        other = copy(self)
        other.working = copy(self.working)
        return other

    def alone(self, source: Source, reach: float | None) -> Node:
        """This node as a whole network of one, with other scenarios.

        With a `reach`, x is kept within so many units of the start.
        """
        fence = None if reach is None else self.start + np.outer([-reach, reach], self.scales.units)
        oracle = Oracle(self.oracle.problem, self.team, fence)
        return Node(oracle, source, Alone(self.team), self.start)

    def save(self) -> Saved:
        return Saved(self.scales, self.working.indices, self.working.discarded)

    def restore(self, saved: Saved) -> None:
        self.adopt(saved.scales)
        self.working.set_aside(saved.discarded)
        self.working.select(saved.working)
