import re
from dataclasses import replace

import numpy as np
import pytest
from recordings import finished, result

from rco_mpi.model.result import Risk
from rco_mpi.plots.page import page
from rco_mpi.store.reader import read_run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return read_run(str(finished(tmp_path_factory.mktemp("page") / "run.h5")))


def shown(*runs):
    return page(runs, [[] for _ in runs])


def comparison(text):
    """The first table's columns, by their heads."""
    rows = re.findall("<tr>(.*?)</tr>", text.split("</table>")[0])
    columns = zip(*(re.findall("<t[hd]>(.*?)</t[hd]>", row) for row in rows), strict=True)
    return {head: cells for head, *cells in columns}


def test_the_comparison_leads_with_the_outcome_and_gives_the_promised_risk(run):
    sized = replace(run, options={"epsilon": 0.2})
    discarding = replace(run, options={"discard": 1})
    unbounded = replace(run, result=result(risk=Risk(1e-4), problem="<b>", discarded=()))
    table = comparison(shown(run, sized, discarding, unbounded))
    assert list(table)[:3] == ["file", "status", "objective"]
    assert [cell.lstrip("≤\xa0") for cell in table["risk"]] == ["15%", "20%", "20%", ""]
    last = [table[head][-1] for head in ("problem", "scenarios", "discarded")]
    assert last == ["&lt;b&gt;", "100", "0"]


@pytest.mark.parametrize(("key", "warned"), [("problem", True), ("data", True), ("method", False)])
def test_runs_that_need_not_share_an_optimum_come_with_a_warning(run, key, warned):
    other = replace(run, identity=run.identity | {key: "other"})
    assert ("These runs differ" in shown(run, other)) == warned


def test_nodes_are_compared_only_where_there_are_several(run):
    pair = replace(run, counts=np.array([50, 50]), seconds=np.ones(2), edges=np.array([[0, 1]]))
    alone, together = shown(run), shown(run, pair)
    for title in ("Communication graph", "Compute time by node"):
        assert title not in alone
        assert title in together


def test_each_figure_is_explained_and_scrolls_in_its_own_box(run):
    text = shown(run)
    explanations = re.findall("<p>(.+)</p>\n<figure><img", text)
    assert len(explanations) == text.count("<img") == 3
    assert "can be 0 while others are violated" in explanations[0]
    assert re.search("figure {[^}]*overflow-x: auto", text)
    assert re.search(r"img {[^}]*max-width: max\(100%, ", text)
