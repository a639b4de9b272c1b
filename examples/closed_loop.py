"""Robust MPC in closed loop: bring a cart of unknown mass and friction to rest at the origin.

mpiexec -n 2 python examples/closed_loop.py
"""

import numpy as np
from mpi4py import MPI

from rco_mpi import minimize, problems

PERIOD = 0.5


def A(Q):
    """One matrix for each row (mass, friction) of Q. The state is (position, velocity)."""
    matrices = np.tile([[1.0, PERIOD], [0.0, 0.0]], (len(Q), 1, 1))
    matrices[:, 1, 1] = np.exp(-PERIOD * Q[:, 1] / Q[:, 0])
    return matrices


def B(Q):
    return np.array([[PERIOD**2 / 2], [PERIOD]]) / Q[:, :1, None]


def draw(rng, count):
    return rng.uniform([0.8, 0.0], [1.2, 0.3], (count, 2))


truth = np.array([[1.1, 0.05]])
state, start = np.array([3.0, 0.0]), None
for step in range(12):
    problem = problems.mpc(A=A, B=B, sample=draw, x0=state, horizon=6, u_min=-1, u_max=1)
    result = minimize(problem, samples=500, seed=step, start=start)
    if result.status != "optimal":
        raise SystemExit(f"step {step}: {result.status}: {result.message}")
    plan, worst_cost = result.x[:-1], result.x[-1]
    state = A(truth)[0] @ state + B(truth)[0] @ plan[:1]
    start = [*plan[1:], 0.0, worst_cost]  # the rest of this plan is a good guess at the next
    if MPI.COMM_WORLD.rank == 0:
        print(f"force {plan[0]:7.3f}  position {state[0]:7.3f}  velocity {state[1]:7.3f}")
