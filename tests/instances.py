"""Reference instances, with optima found by other solvers. The benchmarks use them too."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.random import default_rng

from rco_mpi import Problem, problems

PUBLIC_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class Instance(NamedTuple):
    problem: Problem
    rows: np.ndarray
    optimum: float


def public_file(name):
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"the public data set {name} is not in {PUBLIC_DATA}")
    return PUBLIC_DATA / name


def paper():
    rows = default_rng(0).uniform(-0.2, 0.2, (10_000, 6))
    return Instance(problems.identification(), rows, 1.890179368)


def wide_signals(taps=31):
    u = default_rng(99).normal(size=taps)
    u[0] = 3
    k = np.arange(taps)
    return u, np.convolve(u, 0.8**k * np.cos(k))[:taps]


def wide():
    u, y = wide_signals()
    rows = default_rng(0).uniform(-0.2, 0.2, (70_898, 62))
    return Instance(problems.identification(u=u, y=y), rows, 1.684269512)


def polytope():
    rng = default_rng(1)
    rows = np.column_stack([rng.normal(size=(70_898, 32)), 1 + rng.random(70_898)])
    return Instance(problems.linear(cost=rng.normal(size=32)), rows, -1.995587798)
