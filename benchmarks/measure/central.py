"""Constraint generation for `identification` in one process: the peer to beat.

Full sweeps are what costs, so there are as few as can be. Each fills a pool with the worst rows,
and the pool is solved to its optimum, by generating constraints from it, before the next sweep.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize

from rco_mpi.model.arrays import Array, Indices

_BLOCK_NUMBERS = 49_152
_POOL = 2000
_TOLERANCE = 1e-7  # rco_mpi's default


class Central:
    """`columns` has a scenario in each column, and is used in the order it is stored in."""

    def __init__(self, u: Array, y: Array, columns: Array) -> None:
        self.u, self.y, self.columns, self.n = u, y, columns, len(u)
        self.lags = np.subtract.outer(np.arange(self.n), np.arange(self.n)).clip(min=-1)
        self.U = toeplitz(u, np.zeros(self.n))
        self.mixing = np.hstack([self.U, -np.eye(self.n)])
        self.sweeps = 0

    def solve(self) -> Array:
        x = np.append(np.linalg.solve(self.U, self.y), 0.0)
        active = self.columns[:, :0]
        # A sample comes first, so that the first full sweep is already near the optimum.
        sample = self.columns[:, : max(_POOL, self.columns.shape[1] // 50)]
        for columns in (sample, self.columns):
            while True:
                pool = columns[:, self._worst(x, columns)]
                self.sweeps += columns is self.columns
                solution, active = self._solve_pool(x, active, pool)
                if solution is x:
                    break
                x = solution
                if columns is sample:
                    break
        return x

    def _affine(self, x: Array) -> tuple[Array, Array]:
        """The residuals are mixing @ q + offset."""
        self.mixing[:, : self.n] = np.append(x[:-1], 0.0)[self.lags]
        return self.mixing, (self.U @ x[:-1] - self.y)[:, None]

    def _residuals(self, x: Array, columns: Array) -> tuple[Array, Array]:
        mixing, offset = self._affine(x)
        residuals = mixing @ columns + offset
        return residuals, np.sqrt(np.einsum("ij,ij->j", residuals, residuals))

    def _worst(self, x: Array, columns: Array) -> Indices:
        """One matrix product a cache-sized block, no square roots, and a rising threshold."""
        mixing, offset = self._affine(x)
        size, ones = _BLOCK_NUMBERS // len(columns), np.ones(self.n)
        by_columns = columns.strides[1] < columns.strides[0]
        found, scores, held, threshold = [], [], 0, -1.0
        for start in range(0, columns.shape[1], size):
            block = columns[:, start : start + size]
            # With few taps, a stack of vector products spares BLAS its repacking.
            residuals = (mixing[:, None] @ block)[:, 0] if by_columns else mixing @ block
            residuals += offset
            residuals *= residuals
            squares = ones @ residuals
            above = (squares > threshold).nonzero()[0]
            found.append(above + start)
            scores.append(squares[above])
            held += len(above)
            if held > 2 * _POOL or start + size >= columns.shape[1]:
                joined, held = np.concatenate(scores), min(held, _POOL)
                top = np.argpartition(joined, -held)[-held:]
                found, scores = [np.concatenate(found)[top]], [joined[top]]
                threshold = scores[0].min()
        return found[0]

    def _solve_pool(self, x: Array, active: Array, pool: Array) -> tuple[Array, Array]:
        """x itself if nothing in the pool is violated."""
        for _ in range(200):
            norms = self._residuals(x, pool)[1]
            if norms.max() <= x[-1] * (1 + _TOLERANCE):
                return x, active
            active = np.hstack([active, pool[:, np.argsort(-norms)[: 2 * len(x)]]])
            x = self._master(np.append(x[:-1], norms.max()), active)
            active = active[:, self._residuals(x, active)[1] > 0.98 * x[-1]]
        raise RuntimeError("The central loop does not converge.")

    def _master(self, start: Array, active: Array) -> Array:
        inputs = np.pad(active[: self.n].T + self.u, ((0, 0), (0, 1)))[:, self.lags]
        outputs, cost = active[self.n :].T + self.y, np.eye(len(start))[-1]

        def slack(x: Array) -> Array:
            values: Array = x[-1] - np.linalg.norm(inputs @ x[:-1] - outputs, axis=1)
            return values

        def slopes(x: Array) -> Array:
            residuals = inputs @ x[:-1] - outputs
            residuals /= -np.linalg.norm(residuals, axis=1, keepdims=True)
            return np.column_stack([(residuals[:, None] @ inputs)[:, 0], np.ones(len(inputs))])

        found = minimize(
            lambda x: x[-1],
            start,
            jac=lambda x: cost,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"ftol": 1e-9, "maxiter": 500},
        )
        return np.array(found.x)
