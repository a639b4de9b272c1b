"""A node's part of the Lagrangian: its constraints, weighted by their multipliers."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array, Indices, among
from ..model.numerics import wiggle
from ..network.exchange import Network
from .cuts import FIXED
from .node import Node


def announce_active(
    network: Network, size: int, active: Array, numbers: list[float] | Array
) -> tuple[Array, Array]:
    """Pass node 0's multipliers, and some numbers, to every node in a message of fixed length."""
    table = np.zeros((size + 2, 4))
    largest = np.argsort(-active[:, 3])[: len(table)]
    table[: len(largest)] = active[largest]
    message = network.announce(np.append(table, numbers))
    table = message[: table.size].reshape(-1, 4)
    return table[table[:, 3] > 0], message[table.size :]


class Lagrangian:
    """`active` has a row (owner, scenario, constraint, multiplier) for each weighted constraint.

    Node 0 also takes the fixed constraints. The sum over nodes is a convex constraint itself.
    """

    def __init__(self, node: Node, active: Array) -> None:
        self._node, oracle, working = node, node.oracle, node.working
        own = active[(active[:, 0] == node.rank) & among(active[:, 1], working.indices)]
        self.indices: Indices
        self.indices, place = np.unique(own[:, 1].astype(np.int64), return_inverse=True)
        self.positions = np.searchsorted(working.indices, self.indices)
        self._rows = working.rows[self.positions]
        self.weights = np.zeros((len(self.indices), oracle.constraints))
        self.weights[place, own[:, 2].astype(int)] = own[:, 3]
        fixed = active[(active[:, 0] == FIXED) & (node.rank == 0)]
        self._fixed = np.zeros(oracle.fixed_count)
        self._fixed[fixed[:, 2].astype(int)] = fixed[:, 3]

    def cuts(self, x: Array, points: Array) -> Array:
        """A row (value at x, gradient) for the cut made at each of the points."""
        oracle, made = self._node.oracle, []
        for point in points:
            value = float((self.weights * oracle.values(point, self._rows)).sum())
            gradient = self._gradient(point, 0)
            if self._fixed.any():
                value += float(self._fixed @ oracle.fixed(point)[0])
            made.append([value + gradient @ (x - point), *gradient])
        return np.array(made)

    def curvature(self, x: Array) -> Array:
        """The Hessian in the scales' basis, from differences of subgradients.

        Optima sit on kinks, where differences mean nothing. So it is taken a little way off x,
        and dropped if it comes out lopsided, as it does when a kink lies between the points.
        """
        oracle, basis = self._node.oracle, self._node.scales.basis
        free, skip = basis.shape[1], oracle.linear_count
        flat = np.zeros((free, free))
        if not (free and (len(self._rows) or self._fixed[skip:].any())):
            return flat
        step = 1e-4 if oracle.numerical else 1e-6
        margin = np.minimum(step * np.abs(basis).max(axis=1), (oracle.upper - oracle.lower) / 2)
        base = x + basis @ wiggle(free, 1) * (1e-3 / np.sqrt(free))
        base = np.clip(base, oracle.lower + margin, oracle.upper - margin)
        here = self._gradient(base, skip)
        if np.array_equal(here, self._gradient(x, skip)):
            return flat
        changes = [self._gradient(base + step * column, skip) - here for column in basis.T]
        hessian = np.array(changes) @ basis / step
        if not np.abs(hessian - hessian.T).max() < 0.1 * np.abs(hessian).max():
            return flat
        return (hessian + hessian.T) / 2

    def _gradient(self, x: Array, skip: int) -> Array:
        oracle = self._node.oracle
        total = self.weights.ravel() @ oracle.gradients(x, self._rows).reshape(-1, oracle.size)
        if self._fixed[skip:].any():
            total = total + self._fixed[skip:] @ oracle.fixed(x)[1][skip:]
        return total
