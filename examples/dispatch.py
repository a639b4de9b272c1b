"""A convex objective on a product domain, with two constraints a scenario.

Three generators share a load, and a reserve is bought to cover what they may fail to deliver.
"""

import numpy as np
from mpi4py import MPI
from scipy import stats

from rco_mpi import Box, Problem, Simplex, minimize

LOAD, LINE_LIMIT = 100.0, 70.0
PRICES = np.array([0.01, 0.02, 0.04, 0.5])  # of the square of each variable


def constraint(x, yields):
    delivered = yields * x[:3]
    unserved = LOAD - delivered.sum(axis=1) - x[3]
    overload = delivered[:, :2].sum(axis=1) - LINE_LIMIT  # the first two share a line
    return np.column_stack([unserved, overload])


problem = Problem(
    objective=lambda x: PRICES @ x**2,
    objective_subgradient=lambda x: 2 * PRICES * x,
    constraint=constraint,  # smooth, so its gradient may be left to differences
    sample=[stats.uniform(0.7, 0.4), stats.uniform(0.9, 0.15), stats.beta(40, 1)],
    domain=Simplex(3, total=LOAD) * Box(0, 30),
    names=["wind", "hydro", "gas", "reserve"],
)

if __name__ == "__main__":
    result = minimize(problem, epsilon=0.01)
    if MPI.COMM_WORLD.rank == 0:
        for name, value in zip(result.names, result.x, strict=True):
            print(f"{name} = {value:.6f}")
        print(result.risk.statement)
