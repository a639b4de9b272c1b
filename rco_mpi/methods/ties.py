"""Multipliers and penalties of the constraints that two ends of a link agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array

P = dict(rho=1.0, own=1.0, alpha=1.0, kc=2.0, kd=0.7, T0=8, Tg=0.1, lim=2.0, pw=0.5, bal=1.0)


@dataclass
class Ties:
    multipliers: Array
    penalties: Array
    drift: Array
    place: Array
    mark: Array
    marked: int

    @classmethod
    def begin(cls, penalties: Array, point: Array) -> Ties:
        place = np.tile(point, (len(penalties), 1))
        return cls(0 * place, penalties, 0 * place, place, place.copy(), 0)

    def watch(self, gaps: Array, places: Array, up: Array, round_: int) -> None:
        self.drift += gaps
        np.copyto(self.place, places, where=up[:, None] > 0)
        if round_ - self.marked < P["T0"] + P["Tg"] * self.marked:
            return
        noise = 1e-10 * (1 + np.linalg.norm(self.place, axis=1))
        dual = P["bal"] * np.linalg.norm(self.drift, axis=1) + noise
        primal = np.linalg.norm(self.place - self.mark, axis=1) + noise
        self.penalties = self.penalties * np.clip(
            (dual / primal) ** P["pw"], 1 / P["lim"], P["lim"]
        )
        self.drift, self.mark, self.marked = 0 * self.drift, self.place.copy(), round_
