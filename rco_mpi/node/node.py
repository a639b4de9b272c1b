"""One node of the network, as a method sees it."""

from __future__ import annotations

from dataclasses import asdict, fields

import numpy as np

from ..model.arrays import Array
from ..model.oracle import Oracle
from ..model.team import Team
from ..scenarios.source import Source
from ..scenarios.working_set import WorkingSet
from .scales import Scales, measure


class Node:
    """The model (`oracle`), the node's scenarios (`working`) and the problem's `scales`.

    Creating one is collective. `start` is the same on every node, and lies in the domain.
    """

    def __init__(self, oracle: Oracle, source: Source, team: Team, start: Array) -> None:
        self.oracle, self.team, self.start = oracle, team, start
        self.rank, self.count = team.rank, source.count
        self.working = WorkingSet(oracle, source, team, start)
        self.working.select(self.working.spread(20 * oracle.size))
        self.largest = int(team.max(source.count))
        surveyed = max(16, (16 * oracle.size + 64) // team.size)
        self.survey_indices = self.working.spread(surveyed)
        self.survey_rows = self.working.take(self.survey_indices)
        self.working.values(start)
        team.check()
        oracle.units = np.maximum(np.abs(start), 1.0)
        for _ in range(2 if oracle.numerical else 1):  # numerical derivatives need units first
            self.adopt(measure(oracle, team, self.survey_rows, start, None))

    def scales_at(self, x: Array) -> Scales:
        """Scales that are true at x, which must be the same on every node. Collective."""
        if self.scales.distance(x) < 0.05 and (self.scales.centre != self.scales.origin).any():
            return self.scales
        return measure(self.oracle, self.team, self.survey_rows, x, self.scales)

    def adopt(self, scales: Scales) -> None:
        self.scales, self.oracle.units = scales, scales.units

    def save(self) -> dict[str, np.ndarray]:
        """What a checkpoint needs. Scenarios are named, not copied."""
        return {
            **asdict(self.scales),
            "working": self.working.indices,
            "discarded": self.working.discarded,
        }

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self.adopt(Scales(**{field.name: saved[field.name] for field in fields(Scales)}))
        self.working.set_aside(saved["discarded"])
        self.working.select(saved["working"])
