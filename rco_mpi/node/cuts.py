"""Cuts: linear functions that lie below a constraint everywhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.arrays import Array, Indices
from ..model.numerics import EPS
from ..model.oracle import Oracle

FIXED = -1  # the owner of a cut that needs no scenario
_KEY = np.array([0x1E3779B97F4A7C15, 1, 0x2545F4914F6CDD1D], np.int64)


@dataclass(frozen=True)
class Cuts:
    """Each cut reads ``value + gradient @ (y - x) <= 0``, for the point x that its holder is at.

    A row of `table` is a cut's name (owner, scenario, which of its constraints), its value and
    its gradient.
    """

    table: Array

    @classmethod
    def of(cls, names: Any, values: Array, gradients: Array) -> Cuts:
        return cls(np.column_stack([names, values, gradients]))

    @classmethod
    def none(cls, size: int) -> Cuts:
        return cls(np.empty((0, size + 4)))

    @classmethod
    def fixed(cls, oracle: Oracle, x: Array) -> Cuts:
        names = np.zeros((oracle.fixed_count, 3))
        names[:, 0], names[:, 2] = FIXED, np.arange(oracle.fixed_count)
        return cls.of(names, *oracle.fixed(x))

    @property
    def names(self) -> Array:
        return self.table[:, :3]

    @property
    def values(self) -> Array:
        return self.table[:, 3]

    @property
    def gradients(self) -> Array:
        return self.table[:, 4:]

    @property
    def keys(self) -> Indices:
        return keys(self.names)

    @property
    def newest(self) -> Indices:
        """For each cut, where the first of its name is. Holders put the newest cuts first."""
        _, first, group = np.unique(self.keys, return_index=True, return_inverse=True)
        return first[group]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, which: Any) -> Cuts:
        return Cuts(self.table[which])

    def __add__(self, other: Cuts) -> Cuts:
        return Cuts(np.vstack([self.table, other.table]))

    def moved(self, step: Array, oracle: Oracle) -> Cuts:
        """The same cuts seen from x + step, lowered by the rounding error to stay true."""
        table = self.table.copy()
        error = 1e-12 * (np.abs(self.gradients) @ np.abs(step))
        if oracle.numerical:  # then even a slope of zero is uncertain
            sizes = (np.abs(self.gradients) * oracle.units).max(axis=1)
            error += 1e-8 * sizes * (np.abs(step) / oracle.units).sum()
        table[:, 3] += self.gradients @ step - error - EPS * np.abs(self.values)
        return Cuts(table)


def keys(names: Array) -> Indices:
    """One number for each name."""
    return (names.astype(np.int64) * _KEY).sum(axis=1)


def totals(names: Array, multipliers: Array) -> Array:
    """A row (name, sum of its multipliers) for each name that has a positive one."""
    names, multipliers = names[multipliers > 0], multipliers[multipliers > 0]
    _, first, group = np.unique(keys(names), return_index=True, return_inverse=True)
    return np.column_stack([names[first], np.bincount(group, multipliers, len(first))])
