"""The one loop: step, watch, record, stop."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..check.optimality import Verdict, check
from ..methods.base import Claim, Method
from ..methods.exact.orders import CLAIMS, Ending, intake
from ..model.arrays import Array
from ..model.options import Options
from ..model.record import State
from ..network.exchange import Network
from ..node.node import Node
from . import snapshot
from .watch import Sight, look

DEFAULT_MAX_ROUNDS = 100_000
_POLL_SECONDS = 0.5

_DIVERGED = Claim(
    "diverged",
    "The iterates grew without limit. Use the default method, which also tells whether the "
    "problem is unbounded; with --textbook, a smaller --step or --penalty may help.",
)
_ROUND_LIMIT = Claim("round_limit", "Out of rounds. Raise --max-rounds, or use --method auto.")
_TIME_LIMIT = Claim("time_limit", "Out of time.")
_INTERRUPTED = Claim("interrupted", "Stopped by a signal.")


class Observer(Protocol):
    """Where a run's progress goes."""

    def interrupted(self) -> bool:
        """Whether this rank has been asked to stop."""

    def saw(self, driver: Driver, sight: Sight) -> None:
        """Called on every rank at the same rounds. It must not communicate."""

    def save(self, driver: Driver, sight: Sight) -> None:
        """Write a checkpoint. Collective."""


@dataclass
class Progress:
    """The driver's own state. No clock has a say in it, so a resumed run takes the same path.

    began: the round at which this stage began. mean, moved_at: the mean point at the last watch,
    and when it last changed. reached: a row (rounds, objective, violation, disagreement) for
    each stage that is over.
    """

    mean: Array
    stage: int = 0
    began: int = 0
    next_watch: int = 0
    next_check: int = 0
    moved_at: int = 0
    claimed_optimal: bool = False
    seconds: float = 0.0  # this node's CPU time in steps; only ever reported
    reached: Array = field(default_factory=lambda: np.empty((0, 4)))


class Driver:
    """Runs the stages one after another. Every method of it is collective but `state`."""

    def __init__(
        self, node: Node, network: Network, stages: Sequence[type[Method]], options: Options
    ) -> None:
        self.node, self.network, self.stages, self.options = node, network, stages, options
        self.progress = Progress(node.start, began=network.round)
        self.method = stages[0](node, network, options, node.start)
        self.verdict: Verdict | None = None

    def state(self) -> State:
        parts = {"progress": self.progress, "method": self.method.state, "node": self.node.save()}
        return {
            k: v for name, part in parts.items() for k, v in snapshot.flatten(part, name).items()
        }

    def restore(self, state: State) -> None:
        self.progress = snapshot.rebuild(self.progress, "progress", state)
        kind = self.stages[self.progress.stage]
        saved = snapshot.rebuild(self.node.save(), "node", state)
        self.node.restore(saved)
        self.method = kind(self.node, self.network, self.options, self.node.start)
        self.method.state = snapshot.rebuild(self.method.state, "method", state)
        self.node.restore(saved)  # a method's `begin` may have changed the working set

    def run(self, observer: Observer, launched: float) -> tuple[Claim, Sight]:
        """Go on to the end. `launched` is the `time.monotonic` that the time limit counts from."""
        network, progress = self.network, self.progress
        limit = self.options.max_rounds or DEFAULT_MAX_ROUNDS
        clock = _Clock(self.node, self.options, observer, launched)
        sight, seen = look(self.node, self.method), network.round
        if progress.claimed_optimal and self._passes(sight):
            return Claim("optimal"), sight
        if network.round == progress.began == 0:
            observer.saw(self, sight)
        claim: Claim | None = None
        while claim is None and network.round + self.method.rounds_ahead() <= limit:
            began = time.thread_time() - network.waited
            claim = self.method.step()
            progress.seconds += time.thread_time() - network.waited - began
            if claim or self.method.exact or network.round >= progress.next_watch:
                sight, seen = look(self.node, self.method), network.round
                observer.saw(self, sight)
                claim = self._judge(claim, sight)
            if claim is None and clock.due(network.round):
                claim, save = clock.poll(network.round)
                if save and claim is None:
                    observer.save(self, look(self.node, self.method))
        if seen != network.round:
            sight = look(self.node, self.method)
            observer.saw(self, sight)
        if sight.diverged and claim in (None, _TIME_LIMIT, _INTERRUPTED):
            claim = _DIVERGED
        return claim or _ROUND_LIMIT, sight

    def measure(self, claim: Claim, sight: Sight) -> tuple[Claim, float | None]:
        """The largest f at the final point, if there is one. The last round may have reached
        the optimum unnoticed, so a point that could be one is checked."""
        node, options = self.node, self.options
        if claim.status == "optimal" and self.verdict is not None:
            return claim, self.verdict.worst
        if claim not in (_ROUND_LIMIT, _TIME_LIMIT, _INTERRUPTED):
            return claim, None
        alone = claim is _ROUND_LIMIT and len(self.stages) == 1 and not self.method.exact
        if alone and sight.spread < 1e3 * options.tol and self._passes(sight):
            return self.measure(Claim("optimal"), sight)
        return claim, float(node.team.max(node.working.worst(sight.mean)))

    def _judge(self, claim: Claim | None, sight: Sight) -> Claim | None:
        progress, method, round_ = self.progress, self.method, self.network.round
        if method.exact:
            if claim is None or claim.status != "optimal" or self._passes(sight):
                return claim
            return method.rejected()

        rounds = round_ - progress.began
        progress.next_watch = round_ + min(rounds, method.watch_every)
        moved = float((np.abs(sight.mean - progress.mean) / self.node.scales.units).max())
        unrest = max(moved, sight.spread)
        progress.mean = sight.mean
        if progress.stage + 1 < len(self.stages):
            if sight.diverged or _has_done_its_part(rounds, unrest, self.network):
                self._hand_over(sight)
            return None
        if claim or sight.diverged:
            return claim or _DIVERGED
        if moved > 1e-14:
            progress.moved_at = rounds
        frozen = rounds > 2 * progress.moved_at + 100 * method.watch_every + 4 * self.network.depth
        if frozen or (unrest < 10 * self.options.tol and round_ >= progress.next_check):
            progress.next_check = round_ + rounds // 8
            if self._passes(sight):
                return Claim("optimal")
        return CLAIMS[Ending.STUCK] if frozen else None

    def _passes(self, sight: Sight) -> bool:
        # Only an exact method is told what the check found; the others must not feel it at all.
        node = self.node if self.method.exact else self.node.fork()
        evidence = self.method.evidence(sight.mean)
        self.verdict = check(node, self.network, sight.mean, self.options.tol, evidence)
        self.node.adopt(self.node.scales)
        self.progress.claimed_optimal = self.verdict.optimal
        return self.verdict.optimal

    def _hand_over(self, sight: Sight) -> None:
        """The sweep that measures this stage also gives the next its working sets."""
        node, progress, round_ = self.node, self.progress, self.network.round
        start, reached = node.start, [np.nan] * 3
        if not sight.diverged:
            worst = node.team.max(node.working.sweep(sight.mean, intake(node)).worst)
            reached = [node.oracle.objective(sight.mean), max(worst, 0.0), sight.disagreement]
            start = sight.mean if np.isfinite(worst) else start
        progress.reached = np.vstack([progress.reached, [round_ - progress.began, *reached]])
        progress.stage, progress.began = progress.stage + 1, round_
        self.method = self.stages[progress.stage](node, self.network, self.options, start)


def _has_done_its_part(rounds: int, unrest: float, network: Network) -> bool:
    """A first stage ends when the nodes rest together, or its rounds are spent.

    More nodes take more rounds to agree at all. By a hundred or so the mean is within a few per
    cent, and from there cuts are far quicker.
    """
    return (rounds >= 16 and unrest < 1e-3) or rounds >= min(12 + 2 * network.size, 110)


class _Clock:
    """Signals, the time limit and checkpoints. It asks the ranks about twice a second."""

    def __init__(self, node: Node, options: Options, observer: Observer, launched: float) -> None:
        self._team, self._options, self._observer = node.team, options, observer
        self._launched, self._polled, self._saved = launched, time.monotonic(), time.monotonic()
        self._gap, self._next = 1, 0

    def due(self, round_: int) -> bool:
        return round_ >= self._next

    def poll(self, round_: int) -> tuple[Claim | None, bool]:
        """Why to stop, if at all, and whether a checkpoint is due."""
        team, options, now = self._team, self._options, time.monotonic()
        ages = [now - self._launched, now - self._polled, now - self._saved]
        flags = [self._observer.interrupted(), team.error is not None]
        running, polled, saved, interrupted, failed = team.max([*ages, *flags])
        if failed:
            team.check()
        pace = self._gap * min(_POLL_SECONDS, options.checkpoint_every) / max(polled, 1e-6)
        self._gap = int(np.clip(pace, 1, min(2 * self._gap, 50)))
        self._next, self._polled = round_ + self._gap, now
        save = saved >= options.checkpoint_every
        self._saved = now if save else self._saved
        out_of_time = options.time_limit is not None and running >= options.time_limit
        return _INTERRUPTED if interrupted else _TIME_LIMIT if out_of_time else None, save
