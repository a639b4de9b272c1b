"""Files that a release wrote open whole and resume. They are never written again.

Each file in format-1/ records the options of `minimize` that made it.
"""

import shutil
from pathlib import Path

import numpy as np
import peers
import pytest

import rco_mpi
from rco_mpi import minimize, problems
from rco_mpi.scenarios.sampling import Drawn
from rco_mpi.store.reader import read_run

PAPER = problems.identification()
FILES = Path(__file__).with_name("format-1")
ON_TWO_RANKS = [
    "auto",
    "cutting-plane",
    "active-constraints",
    "primal-dual",
    "random-projection",
    "admm",
    "primal-dual-textbook",
    "random-projection-textbook",
]


def opens_and_resumes(path, comm):
    saved = rco_mpi.load(path)
    options = read_run(str(path)).options
    options |= {"output": path, "resume": True, "overwrite": False, "comm": comm}

    same = minimize(PAPER, **options)
    assert (same.status, same.rounds) == (saved.status, saved.rounds)
    assert same.x == pytest.approx(saved.x, 1e-12)
    # Nodes that had only been put at the saved point would agree.
    assert same.stages[-1].disagreement == pytest.approx(saved.stages[-1].disagreement)

    later = minimize(PAPER, **options | {"max_rounds": 2000})
    if options["textbook"]:
        assert (later.status, later.rounds) == ("round_limit", 2000)
        assert not np.allclose(later.x, saved.x)
        return
    rows = Drawn(PAPER.sample, 0, (0,), 0, saved.samples).read(0, saved.samples)
    optimum = peers.identification(np.delete(rows, discarded_rows(later, saved), axis=0))
    accuracy = 1e-2 if saved.method == "random-projection" else 1e-6
    assert later.objective == pytest.approx(optimum, accuracy)


def discarded_rows(result, saved):
    return [s.node * saved.samples // saved.ranks + s.row for s in result.discarded]


def test_a_file_from_one_rank(world, tmp_path):
    opens_and_resumes(shutil.copy(FILES / "one-rank.h5", tmp_path), world)


@pytest.mark.mpi(min_size=2)
@pytest.mark.timeout(120)
@pytest.mark.parametrize("name", ON_TWO_RANKS)
def test_a_file_from_each_method(world, shared_path, name):
    if world.rank == 0:
        shutil.copy(FILES / f"{name}.h5", shared_path)
    pair = world.Split(world.rank // 2)
    if world.rank < 2:
        opens_and_resumes(shared_path / f"{name}.h5", pair)
    pair.Free()
