import csv
import json
import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import h5py
import launch
import pytest
from recordings import advance, finished, header, job, result

from rco_mpi.cli.report import main
from rco_mpi.model.result import to_plain

NAMES = ('=HYPERLINK("x"),é', "<script>alert(1)</script>")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished("run.h5", names=NAMES)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def rows(path):
    return list(csv.reader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def test_a_report_needs_neither_mpi_nor_matplotlib():
    program = (
        "import runpy, sys; sys.modules['mpi4py.MPI'] = sys.modules['matplotlib'] = None;"
        "runpy.run_module('rco_mpi.report', run_name='__main__')"
    )
    done = launch.run("-c", program, "run.h5", "--csv", "x.csv", env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[:2] == ["status", "optimal"]


def test_figures_without_matplotlib_say_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    assert main(["run.h5", "--csv", "x.csv", "--html", "page.html"]) == 2
    assert "pip install matplotlib" in capsys.readouterr().err
    assert os.listdir() == ["run.h5"]


@pytest.mark.parametrize("arguments", [["run.h5", "--json"], ["--json", "run.h5"]])
def test_json_is_the_whole_result_and_nothing_else(arguments, capsys):
    assert main(arguments) == 0
    assert json.loads(capsys.readouterr().out) == to_plain(result(names=NAMES))


def test_csv_has_exact_values_and_no_formula():
    assert main(["run.h5", "--csv", "out/x.csv"]) == 0
    assert rows("out/x.csv") == [["name", "value"], [f"'{NAMES[0]}", "1.5"], [NAMES[1], "-0.1"]]


def test_every_figure_comes_as_png_and_pdf():
    assert main(["run.h5", "--figures", "figures"]) == 0
    for name in ("convergence", "spread", "tradeoff", "graph", "time"):
        assert Path(f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_several_files_share_one_self_contained_page_in_which_names_stay_text():
    with job("<i>.h5") as (file, team):
        file.begin(header(team))
        advance(file, team, range(9))
        outputs = ["--html", "page.html", "--csv", "x.csv", "--json", "all.json"]
        assert main(["run.h5", "<i>.h5", *outputs]) == 0
    page = Page("page.html")
    assert not page.tags & {"script", "i", "link"}
    assert {*NAMES, "<i>.h5", "running", "optimal"} <= set(page.texts)
    assert [link.split(",")[0] for link in page.links] == ["data:image/svg+xml;base64"] * 3
    assert rows("x.csv")[-1] == ["<i>.h5", "offset", "-0.1"]
    assert [one["rounds"] for one in json.loads(Path("all.json").read_text())] == [30, 8]


def test_a_job_without_a_checkpoint_has_a_page_but_no_solution(capsys):
    with job("early.h5") as (file, team):
        file.begin(header(team))
    assert main(["early.h5", "--html", "page.html"]) == 0
    assert "no checkpoint yet" in capsys.readouterr().out
    assert main(["early.h5", "--csv", "x.csv"]) == 2
    assert "no solution to export" in capsys.readouterr().err


def test_a_file_without_a_solution_is_left_out_of_the_csv(capsys):
    finished("none.h5", status="infeasible", x=None)
    assert main(["none.h5", "run.h5", "--csv", "x.csv"]) == 0
    assert [row[0] for row in rows("x.csv")] == ["file", "run.h5", "run.h5"]
    (line,) = capsys.readouterr().err.splitlines()
    assert "none.h5 (infeasible)" in line
    assert "left out" in line


@pytest.mark.parametrize("other", ["--json", "--json x.json", "--html x.html", "--figures x"])
def test_a_csv_without_rows_holds_up_no_other_output_and_keeps_no_old_rows(other):
    finished("none.h5", status="infeasible", x=None)
    Path("x.csv").write_text("an,earlier,solution")
    assert main(["none.h5", "--csv", "x.csv", *other.split()]) == 0
    assert rows("x.csv") == [["name", "value"]]
    assert all(map(os.path.exists, other.split()[1:]))


def test_exporting_an_unchecked_solution_says_so(capsys):
    finished("late.h5", status="time_limit")
    assert main(["late.h5", "run.h5", "--csv", "x.csv"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "late.h5 (time_limit): This solution is not checked" in line
    assert len(rows("x.csv")) == 5


@pytest.mark.parametrize("more", [[], ["--json"]])
def test_a_reader_that_leaves_early_ends_the_report_quietly(more):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "rco_mpi.report", "run.h5", "--csv", "x.csv", *more]
    with open(writing, "wb") as pipe:
        done = subprocess.run(
            command, stdout=pipe, stderr=subprocess.PIPE, env=launch.ENV, timeout=60, check=False
        )
    assert (done.returncode, done.stderr) == (0, b"")
    assert len(rows("x.csv")) == 3


@pytest.mark.parametrize("target", ["run.h5", "link", "other.h5", "data.csv", "run.h5/x", "."])
def test_an_export_never_lands_on_a_result_or_an_input(target, capsys):
    os.symlink("run.h5", "link")
    Path("data.csv").write_text("1,2")
    with job("other.h5") as (file, team):
        file.begin(header(team))
    with job("run.h5", overwrite=True) as (file, team):
        file.begin(header(team, options={"seed": 0, "method": "auto", "scenarios": "data.csv"}))
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert main(["--json", target, "run.h5"]) == 2
    assert target in capsys.readouterr().err
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.parametrize("name", ["missing.h5", "text.h5", "foreign.h5", "cut.h5", "."])
def test_what_is_not_a_result_gets_one_line(name, capsys):
    Path("text.h5").write_text("1,2,3")
    Path("cut.h5").write_bytes(Path("run.h5").read_bytes()[:5000])
    h5py.File("foreign.h5", "w").close()
    assert main([name]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
