"""What a node says about a point: its best cuts, and sums. Reports merge on the way to node 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.errors import InputError
from ..model.numerics import wiggle
from ..model.wording import brief
from .cuts import Cuts
from .lagrangian import Lagrangian
from .node import Node

_FIRST = 1e300  # the score of a cut that was active: it must reach node 0


@dataclass(frozen=True)
class Report:
    """overflow: the model was infinite somewhere. tallies: two counts, summed over the nodes."""

    cuts: Cuts
    curvature: Array
    overflow: bool
    tallies: Array


class Reporter:
    """Writes, merges and reads reports, whose length depends on the number of variables alone."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._size, self._free = node.scales.basis.shape
        self.capacity = 3 * self._size + 8
        self._sums = 3 + self._free**2
        self._mixer = wiggle(self._size + 1, 2)

    def write(self, x: Array, active: Array, tallies: Any = (0, 0)) -> Array:
        """Cuts at x from the worst constraints of the working set, and from those in `active`."""
        node, lagrangian = self._node, Lagrangian(self._node, active)
        values = node.working.values(x).copy()
        if values.max(initial=0.0) == np.inf:
            return self._overflow(tallies)
        weighted, columns = np.nonzero(lagrangian.weights)
        held = lagrangian.positions[weighted] * values.shape[1] + columns
        wanted = np.zeros(values.size, bool)
        wanted[_largest_distinct(values.ravel(), self.capacity)] = wanted[held] = True
        chosen = wanted.nonzero()[0]
        positions, columns = np.divmod(chosen, values.shape[1])
        new = np.diff(positions, prepend=-1) > 0
        rows = node.working.rows[positions[new]]
        gradients = node.oracle.gradients(x, rows)[new.cumsum() - 1, columns]
        indices = node.working.indices[positions]
        if not np.isfinite(gradients).all():
            if node.oracle.problem.subgradient is None and not np.array_equal(x, node.start):
                return self._overflow(tallies)  # a step beside x, that is
            at = int(np.isfinite(gradients).all(axis=1).argmin())
            node.working.refuse("subgradient", gradients[at].sum(), indices[at], x)
            gradients = np.zeros_like(gradients)
        names = np.column_stack([np.full(len(chosen), node.rank), indices, columns])
        cuts = Cuts.of(names, values.ravel()[chosen], gradients)
        scores = cuts.values / np.maximum(node.scales.sizes(gradients), 1e-290)
        scores = np.clip(scores, -_FIRST, _FIRST / 2)
        scores[np.searchsorted(chosen, held)] = _FIRST
        sums = np.append([0.0, *tallies], lagrangian.curvature(x))
        return self._pack(sums, np.column_stack([scores, cuts.table]))

    def merge(self, messages: Array) -> Array:
        scored = messages[:, self._sums :].reshape(-1, self._size + 5)
        return self._pack(messages[:, : self._sums].sum(axis=0), scored[scored[:, 0] > -np.inf])

    def read(self, message: Array, x: Array) -> Report:
        """On node 0: the merged report, with the cuts of the fixed constraints added."""
        scored = message[self._sums :].reshape(-1, self._size + 5)
        fixed = Cuts.fixed(self._node.oracle, x)
        overflow = bool(message[0] or np.isposinf(fixed.values).any())
        if not (overflow or np.isfinite(fixed.table).all()):
            self._node.team.fail(
                InputError(
                    f"The objective or its subgradient is not finite at x = {brief(x[:-1])}. "
                    "Mend it, or narrow the domain to where it is."
                )
            )
            fixed = fixed[:0]
        cuts = Cuts(scored[scored[:, 0] > -np.inf, 1:]) + fixed
        curvature = message[3 : self._sums].reshape(self._free, self._free)
        return Report(cuts, curvature, overflow, message[1:3])

    def _overflow(self, tallies: Any) -> Array:
        sums = np.append([1.0, *tallies], np.zeros(self._free**2))
        return self._pack(sums, np.empty((0, self._size + 5)))

    def _pack(self, sums: Array, scored: Array) -> Array:
        """The best cuts, each once though several scenarios may give the same one."""
        scored = scored[np.argsort(-scored[:, 0], kind="stable")]
        prints = (scored[:, 4:] * self._mixer).sum(axis=1)
        order = np.argsort(prints, kind="stable")
        repeated = (scored[order[1:], 4:] == scored[order[:-1], 4:]).all(axis=1)
        best = np.delete(scored, order[1:][repeated], axis=0)[: self.capacity]
        message = np.zeros(self._sums + self.capacity * (self._size + 5))
        message[: self._sums] = sums
        table = message[self._sums :].reshape(self.capacity, -1)
        table[:, 0] = -np.inf
        table[: len(best)] = best
        return message


def _largest_distinct(values: Array, count: int) -> np.ndarray:
    """Where the largest values are. Equal ones crowd out no others, since a constraint that
    ignores the scenario repeats in every row; they only fill what room is left."""
    if len(values) <= count:
        return np.arange(len(values))
    top = np.argpartition(values, -count)[-count:]
    if np.diff(np.sort(values[top])).all():
        return top
    order = np.argsort(-values, kind="stable")
    new = np.append(True, values[order[1:]] != values[order[:-1]])
    return np.append(order[new][:count], order[:count])
