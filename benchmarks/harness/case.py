"""One measurement, and what it gave."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Case:
    """`task` is module.function within `measure`, or "command" for arguments to Python itself.

    ranks: 0 for a plain process without MPI.
    repeats: how many processes of its own it gets; with 0 it shares a launch with other cases.
    """

    name: str
    task: str
    ranks: int
    arguments: dict[str, Any] = field(default_factory=dict)
    repeats: int = 0
    timeout: float = 240

    @property
    def identity(self) -> str:
        """Stored data serves only the case that it was measured for."""
        return json.dumps([self.task, self.ranks, self.arguments], sort_keys=True)


class Record(dict[str, Any]):
    """A case's arguments and results. A number that was not measured reads as NaN."""

    def __missing__(self, key: str) -> float:
        return math.nan

    @property
    def measured(self) -> bool:
        return self["status"] not in ("not run", "failed", "skipped")


Data = dict[str, Record]
