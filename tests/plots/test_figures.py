from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from recordings import finished, result

from rco_mpi.model.result import Scenario
from rco_mpi.plots.convergence import draw_convergence
from rco_mpi.plots.figures import pictures
from rco_mpi.plots.graph import draw_graph
from rco_mpi.store.reader import read_run

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return read_run(str(finished(tmp_path_factory.mktemp("plots") / "run.h5")))


def texts(runs, name):
    picture = next(picture for picture in pictures(runs, ["svg"]) if picture.name == name)
    return {text.strip() for text in ElementTree.fromstring(picture.images["svg"]).itertext()}


def test_each_stage_is_drawn_from_its_records_and_its_start_is_marked(run):
    figure = Figure(layout="constrained")
    draw_convergence(figure, [run])
    first, second, mark = figure.axes[2].lines
    assert (first.get_label(), second.get_label()) == run.stages
    assert np.allclose(first.get_ydata()[:20], 1 / np.arange(1, 21))
    assert np.isnan(first.get_ydata()[20:]).all()
    assert np.allclose(second.get_ydata()[19:], 1 / np.arange(20, 32))
    assert mark.get_xdata()[0] == 19


def test_a_run_without_an_optimum_borrows_one_only_from_the_same_problem(run):
    unfinished = replace(run, result=result(status="round_limit", objective=9.0))
    figure = Figure(layout="constrained")
    draw_convergence(figure, [unfinished, replace(unfinished, identity={"data": "other"}), run])
    same, other, _ = (line.get_ydata() for line in figure.axes[1].lines[::2])
    assert np.allclose(same, 1 / np.arange(1, 32))
    assert np.isnan(other).all()


def test_names_are_drawn_as_they_are_written(run):
    label = r"$\oops$ <b> 日本"
    odd = replace(run, path="_$a^$.h5", result=result(support=(Scenario(0, 0, None, label, 1.0),)))
    assert label in texts([odd], "spread")
    assert "_$a^$.h5: auto, optimal" in texts([odd, run], "convergence")


@pytest.mark.parametrize(
    "values", [[1.0, 1e99, 1e308, np.inf, np.nan], [0.0], [np.nan], [5e-324, 0]]
)
def test_extreme_histories_are_drawn_without_complaint(run, values):
    curves = np.array([[k, 0, value, value, value] for k, value in enumerate(values)])
    assert "objective" in texts([replace(run, curves=curves)], "convergence")


def test_an_undirected_link_counts_once_and_a_directed_one_points_at_its_target():
    undirected, directed = Figure().subplots(1, 2)
    draw_graph(undirected, 4, np.array([[0, 1], [1, 0], [2, 3], [3, 2]]), directed=False)
    assert len(undirected.collections[0].get_segments()) == 2
    draw_graph(directed, 4, np.array([[0, 1]]), directed=True)
    arrow = directed.texts[0]
    assert np.allclose([arrow.xyann, arrow.xy], [[0, 1], [1, 0]])
