"""Place a mast so that the least range reaches a receiver anywhere in a field.

python -m rco_mpi.solve examples/model.py --set width=8 --set height=6 --epsilon 0.01
"""

import numpy as np

from rco_mpi import Problem


def problem(width=4.0, height=3.0):
    def shortfall(x, receivers):
        return np.linalg.norm(x[:2] - receivers, axis=1) - x[2]

    def subgradient(x, receivers):
        offsets = x[:2] - receivers
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        return np.column_stack([offsets / np.maximum(distances, 1e-300), -np.ones(len(receivers))])

    return Problem(
        cost=[0, 0, 1],
        constraint=shortfall,
        subgradient=subgradient,
        sample=lambda rng, count: rng.uniform(0, [width, height], (count, 2)),
        names=["east", "north", "range"],
    )
