"""The paper's Example 1: one step of min-max model predictive control."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.arrays import Array, as_array
from ..model.domains import Box
from ..model.errors import InputError
from ..model.problem import Problem, Traits
from .parameters import (
    MAX_LENGTH,
    free,
    interval,
    matrix,
    number,
    refuse_unused,
    require_sampler,
    semidefinite,
    whole,
)

# A(q) and B(q) for a block of scenarios. The scenario is the last axis here and in the states,
# so that each small product is one long vector operation.
Plant = Callable[[Array], tuple[Array, Array]]

_PERIOD = 0.4  # of the default plant's sampling


def mpc(
    *,
    A: Any = None,
    B: Any = None,
    x0: Any = None,
    horizon: int = 10,
    state_weight: Any = 1.0,
    input_weight: Any = 0.1,
    terminal_weight: Any = None,
    u_min: Any = None,
    u_max: Any = None,
    x_min: Any = None,
    x_max: Any = None,
    inputs: int | None = None,
    spread: float | None = None,
    sample: Any = None,
) -> Problem:
    """Plan inputs for an uncertain linear system, at least worst cost (the paper's Example 1).

    With x[j+1] = A(q) x[j] + B(q) u[j], minimise η subject to J <= η, where J sums x'Wx + u'Ru
    over the horizon, plus x'Vx at its end. x is (u[0], ..., u[horizon - 1], η).

    A, B: matrices, or functions of Q that return (k, states, states) and (k, states, inputs).
        With two matrices, a scenario holds the relative error of each entry of A, then of B, row
        by row. The default is two masses on a spring, with |u| <= 1, and a scenario holds the
        logarithms of the masses and the stiffness.
    x0: the present state.
    state_weight, input_weight, terminal_weight: W, R and V (W by default), each a matrix, a
        diagonal or a number.
    u_min, u_max, x_min, x_max: limits on the inputs, and on the predicted states.
    inputs: their number, where B is a function; 1 by default.
    spread, or sample: q is drawn uniform on [-spread, spread], 0.2 for the default plant and 0.02
        for matrices, or by `sample`. Functions need `sample`, or scenarios.
    """
    require_sampler(sample)
    if (A is None) != (B is None) or (A is not None and x0 is None):
        raise InputError("A plant of your own needs A, B and x0. Give all three.")
    x0 = as_array((2, 1, 0, 0) if x0 is None else x0, "x0", 1)
    if A is None:
        u_min, u_max = -1 if u_min is None else u_min, 1 if u_max is None else u_max
    plant, m, width = _plant(A, B, len(x0), inputs)
    if sample is not None or width is None:
        refuse_unused("beside sample, or where A or B is a function", spread=spread)
    else:
        radius = (0.2 if A is None else 0.02) if spread is None else number(spread, "spread")

        def sample(rng: np.random.Generator, count: int) -> Array:
            return rng.uniform(-radius, radius, (count, width))

    steps = whole(horizon, "horizon", MAX_LENGTH // m)
    weights = np.tile(semidefinite(state_weight, "state_weight", len(x0)), (steps + 1, 1, 1))
    if terminal_weight is not None:
        weights[-1] = semidefinite(terminal_weight, "terminal_weight", len(x0))
    prediction = _Prediction(
        plant,
        x0,
        weights,
        semidefinite(input_weight, "input_weight", m),
        *interval(x_min, x_max, ("x_min", "x_max"), len(x0)),
    )
    low, high = interval(u_min, u_max, ("u_min", "u_max"), m)
    channels = [""] if m == 1 else range(1, m + 1)
    return Problem(
        cost=np.append(np.zeros(steps * m), 1.0),
        constraint=prediction.constraint,
        subgradient=prediction.subgradient,
        sample=sample,
        domain=Box(np.tile(low, steps), np.tile(high, steps)) * free(1),
        names=[*(f"u{i}[{step}]" for step in range(steps) for i in channels), "eta"],
        _traits=Traits(name="mpc", width=width),
    )


class _Prediction:
    """A scenario's constraints: J - η, then step by step each finite limit on a state."""

    def __init__(
        self, plant: Plant, x0: Array, weights: Array, effort: Array, low: Array, high: Array
    ) -> None:
        self.plant, self.x0, self.weights, self.effort = plant, x0, weights, effort
        self.steps = len(weights) - 1
        limits = np.concatenate([high, -low])
        self.sides = np.vstack([np.eye(len(x0)), -np.eye(len(x0))])[np.isfinite(limits)]
        self.limits = limits[np.isfinite(limits), None]

    def _states(self, A: Array, B: Array, inputs: Array) -> Array:
        states = np.empty((self.steps + 1, *A.shape[1:]))
        states[0] = self.x0[:, None]
        np.einsum("imk,tm->tik", B, inputs, out=states[1:])
        for step in range(self.steps):
            states[step + 1] += np.einsum("ijk,jk->ik", A, states[step])
        return states

    def constraint(self, x: Array, Q: Array) -> Array:
        inputs = x[:-1].reshape(self.steps, -1)
        states = self._states(*self.plant(Q), inputs)
        excess: Array = np.einsum("tik,tik->k", states, self.weights @ states)
        excess += np.vdot(inputs, inputs @ self.effort) - x[-1]
        if not len(self.sides):
            return excess
        return np.vstack([excess, *(self.sides @ states[1:] - self.limits)]).T

    def subgradient(self, x: Array, Q: Array) -> Array:
        inputs = x[:-1].reshape(self.steps, -1)
        A, B = self.plant(Q)
        costates = 2 * self.weights @ self._states(A, B, inputs)
        for step in range(self.steps - 1, 0, -1):
            costates[step] += np.einsum("jik,jk->ik", A, costates[step + 1])
        of_cost = np.einsum("imk,tik->ktm", B, costates[1:]) + 2 * inputs @ self.effort
        count, m = len(self.sides), inputs.shape[1]
        slopes = np.zeros((len(Q), 1 + self.steps * count, len(x)))
        slopes[:, 0, :-1], slopes[:, 0, -1] = of_cost.reshape(len(Q), inputs.size), -1.0
        if not count:
            return slopes[:, 0]
        # Each step sees the responses that the one before it saw, one input later, and A^step B.
        responses = np.empty((len(Q), count, inputs.size))
        for step in range(self.steps):
            start = inputs.size - (step + 1) * m
            responses[..., start : start + m] = np.einsum("ci,imk->kcm", self.sides, B)
            rows = slice(1 + step * count, 1 + (step + 1) * count)
            slopes[:, rows, : (step + 1) * m] = responses[..., start:]
            B = np.einsum("ijk,jmk->imk", A, B)
        return slopes


def _plant(A: Any, B: Any, states: int, inputs: Any) -> tuple[Plant, int, int | None]:
    """The plant, its number of inputs, and the length of a scenario where that is known."""
    if not callable(B):
        refuse_unused("unless B is a function", inputs=inputs)
    if A is None:
        if states != 4:
            raise InputError(f"x0 has {states} numbers. Give two positions and two velocities.")
        return _two_masses, 1, 3
    if not callable(A):
        A = matrix(A, "A")
        if len(A) != states:
            raise InputError(f"A has {len(A)} rows and x0 {states} numbers. Make them agree.")
    if not callable(B):
        B = matrix(B, "B", states)
    m = whole(1 if inputs is None else inputs, "inputs") if callable(B) else B.shape[1]
    if callable(A) or callable(B):
        return lambda Q: (_at(A, "A", Q, states, states), _at(B, "B", Q, states, m)), m, None

    def scaled(Q: Array) -> tuple[Array, Array]:
        factors = np.add(Q.T, 1.0, order="C")
        return (
            A[..., None] * factors[: A.size].reshape(*A.shape, len(Q)),
            B[..., None] * factors[A.size :].reshape(*B.shape, len(Q)),
        )

    return scaled, m, A.size + B.size


def _at(given: Any, name: str, Q: Array, rows: int, columns: int) -> Array:
    if not callable(given):
        return np.broadcast_to(given[..., None], (rows, columns, len(Q)))
    matrices = np.asarray(given(Q))
    if matrices.shape != (len(Q), rows, columns):
        raise InputError(
            f"{name}(Q) returned shape {matrices.shape}. Return {(len(Q), rows, columns)}: one "
            "matrix a scenario, sized by x0 and inputs."
        )
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _two_masses(Q: Array) -> tuple[Array, Array]:
    """A force on the first of two joined masses, by symplectic Euler: positions, velocities."""
    first, second, stiffness = np.exp(Q.T)
    A, B = np.zeros((4, 4, len(Q))), np.zeros((4, 1, len(Q)))
    A[2, 1], A[3, 0] = _PERIOD * stiffness / first, _PERIOD * stiffness / second
    A[2, 0], A[3, 1] = -A[2, 1], -A[3, 0]
    A[2, 2] = A[3, 3] = 1.0
    B[2, 0] = _PERIOD / first
    A[:2], B[:2] = _PERIOD * A[2:], _PERIOD * B[2:]
    A[0, 0] += 1.0
    A[1, 1] += 1.0
    return A, B
