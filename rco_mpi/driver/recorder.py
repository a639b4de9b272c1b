"""The driver's observer: it feeds the result file and the progress display."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..methods.base import Claim
from ..model.record import Checkpoint
from ..model.result import Stage, to_plain
from . import conclusion
from .inputs import Inputs
from .loop import Driver
from .watch import Sight

if TYPE_CHECKING:
    from ..store.writer import ResultFile

LAYOUT = "layout"  # in a checkpoint: what must be unchanged for the nodes' states to be of use


@dataclass(frozen=True)
class Hooks:
    """progress: told on rank 0 where the run is, with the violation on the working sets."""

    progress: Callable[[Stage], None] | None = None
    interrupted: Callable[[], bool] = lambda: False


class Recorder:
    def __init__(
        self, file: ResultFile | None, hooks: Hooks, inputs: Inputs, samples: int, layout: int
    ) -> None:
        self._file, self._hooks, self._inputs = file, hooks, inputs
        self._samples, self._layout = samples, layout
        self.began = time.monotonic()

    def interrupted(self) -> bool:
        return self._hooks.interrupted()

    def saw(self, driver: Driver, sight: Sight) -> None:
        show = self._hooks.progress if driver.node.rank == 0 else None
        oracle, round_, x = driver.node.oracle, driver.network.round, driver.method.state.x
        if self._file is not None:
            objective = np.nan if sight.diverged else oracle.objective(x)
            point, stage = x[: oracle.variables], driver.progress.stage
            self._file.record(round_, stage, point, objective, *sight.own, driver.progress.seconds)
        if show is not None and not sight.diverged:
            objective = oracle.objective(sight.mean)
            show(Stage(driver.method.name, round_, objective, sight.violation, sight.disagreement))

    def save(self, driver: Driver, sight: Sight) -> None:
        if self._file is not None:
            self._file.commit(self.checkpoint(driver, sight))

    def checkpoint(self, driver: Driver, sight: Sight) -> Checkpoint:
        summary = {}
        if driver.node.rank == 0 and self._file is not None:
            claim = Claim("running")
            result = conclusion.outline(driver, self._inputs, self._samples, claim, sight, None)
            seconds = time.monotonic() - self.began
            file = self._file
            summary = to_plain(
                replace(result, solve_seconds=seconds, output=file.path, hdf5=file.mode)
            )
        state = {**driver.state(), LAYOUT: np.array(self._layout)}
        x = sight.mean[: driver.node.oracle.variables]
        return Checkpoint(driver.network.round, driver.network.size, x, summary, state)
