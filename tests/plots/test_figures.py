from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from recordings import finished, result

from rco_mpi.model.result import Scenario, Stage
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


def panels(*runs):
    """The convergence figure's axes, by the first word of their titles."""
    figure = Figure(layout="constrained")
    draw_convergence(figure, runs)
    return {axes.get_title().split()[0].strip(":"): axes for axes in figure.axes}


def test_a_panel_with_nothing_to_show_is_left_out(run):
    alone = replace(run, curves=run.curves * [1, 1, 1, 1, 0])
    stopped = result(status="time_limit")
    assert list(panels(alone)) == ["objective", "distance", "largest"]
    assert list(panels(replace(run, result=stopped))) == ["objective", "largest", "disagreement"]
    assert list(panels(replace(alone, result=stopped))) == ["objective", "largest"]
    assert len(panels(replace(alone, result=stopped), run)) == 4


@pytest.mark.parametrize(("last", "marks"), [(1e3, [[19, 1.9], [30, 1e3]]), (None, [[19, 1.9]])])
def test_the_true_violation_is_marked_in_view_where_it_was_measured(run, last, marks):
    stages = Stage("primal-dual", 19, 2, 1.9, 0), Stage("cutting-plane", 11, 2, last, 0)
    blind = replace(run, curves=run.curves * [1, 1, 1, 0, 1], result=result(stages=stages))
    axes = panels(blind)["largest"]
    assert axes.collections[0].get_offsets().tolist() == marks
    assert axes.get_ylim()[1] > marks[-1][1]


def test_the_objective_panel_says_when_the_problems_differ(run):
    other = replace(run, identity={"problem": "other"})
    assert "differ" in panels(run, other)["objective"].get_title()
    assert "differ" not in panels(run, run)["objective"].get_title()


def test_the_only_tradeoff_among_several_runs_is_named(run):
    runs = [replace(run, path="a.h5", result=result(tradeoff=())), replace(run, path="b.h5")]
    assert {"a.h5", "b.h5"} & texts(runs, "tradeoff") == {"b.h5"}


@pytest.mark.parametrize("counts", [[9000] * 4, [1, 1, 1, 1]])
def test_the_histogram_s_legend_is_above_its_bars(run, counts, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    list(pictures([replace(run, spread=(run.spread[0], np.array(counts)))], ["png"]))
    figures[1].draw_without_rendering()
    axes = figures[1].axes[0]
    assert axes.get_legend().get_window_extent().y0 > axes.transData.transform((0, counts[0]))[1]
