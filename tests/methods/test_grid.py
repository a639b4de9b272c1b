"""The exact methods across numbers of ranks and graphs, from one launch."""

import json
from pathlib import Path

import instances
import launch
import numpy as np
import pytest

DISTILLATION = instances.PUBLIC_DATA / "distillation-tower.csv"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    edges = tmp_path_factory.mktemp("graph") / "edges.txt"
    edges.write_text("# sender receiver\n0 3\n3 1\n1 0\n3 6\n6 5\n5 4\n4 2\n2 3\n")
    data = DISTILLATION if DISTILLATION.exists() else ""
    done = launch.run(Path(__file__).with_name("grid.py"), edges, data, ranks=7, timeout=280)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", ["paper", "wide", "polytope"])
def test_reference_optimum(found, name):
    optimum = getattr(instances, name)().optimum
    for where, run in found[name].items():
        assert (run["status"], run["objective"]) == ("optimal", pytest.approx(optimum, 1e-7)), where


def test_paper_has_three_support_scenarios_on_every_graph(found):
    assert len(found["paper"]) == 2 * 2 * (4 * 4 + 1)
    assert {run["support"] for run in found["paper"].values()} == {3}


def test_distillation_unscaled(found):
    instances.public_file(DISTILLATION.name)
    for run in found["distillation"].values():
        assert (run["status"], run["support"]) == ("optimal", 28)
        assert run["objective"] == pytest.approx(3.411174180, 1e-7)


def test_a_flat_face_gives_one_x(found):
    q = np.random.default_rng(0).random(300) + 2
    first = (q.max() - 1 - q.min() / 4) / 2  # the least x0 that lets x1 <= 1 and x2 reach the sum
    for where, run in found["flat"].items():
        assert run["x"] == pytest.approx([first, 1, first + q.min() / 4], abs=1e-7), where


@pytest.mark.slow
@pytest.mark.parametrize("direction", [[], ["--directed"]])
def test_auto_on_16_ranks_with_half_the_links_down(tmp_path, direction):
    paper = instances.paper()
    np.save(tmp_path / "rows.npy", paper.rows)
    arguments = ["--scenarios", "rows.npy", "--link-failure", "0.5", *direction]
    found = launch.solve(*arguments, cwd=tmp_path, ranks=16, timeout=240)
    assert (found["status"], found["objective"]) == ("optimal", pytest.approx(paper.optimum, 1e-7))
