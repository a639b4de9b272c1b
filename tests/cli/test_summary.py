import numpy as np
import pytest
from recordings import result

from rco_mpi.cli.summary import summary
from rco_mpi.model.result import Scenario, Stage


def words(**changes):
    return " ".join(summary(result(**changes)).split())


def test_the_summary_tells_the_whole_outcome():
    text = words(message="checked", notices=("Rows are assumed independent.",))
    for expected in (
        "status optimal: checked",
        "objective 2.25",
        "max violation 0",
        "gain = 1.5 offset = -0.1",
        "primal-dual: 20 rounds, objective 2.2, violation 0.1, disagreement 0.01",
        "2020-03-16 (line 5), node 0 row 9",
        "discarded 1 scenario: line 6",
        "At most 15%.",
        "non-degenerate",
        "between 0.123% and 16.2%",  # rounded outwards from 0.1239% and 16.111%
        "12 of 1,000 unseen scenarios violated (1.2%)",
        "Rows are assumed independent.",
        "run.h5 (serial HDF5)",
    ):
        assert expected in text


def test_long_lists_are_abridged_and_say_by_how_much():
    many = {"x": np.arange(200.0), "names": (), "support": [Scenario(0, k) for k in range(200)]}
    assert len(summary(result(**many)).splitlines()) < 50
    assert "x[21] = 21 ... 177 more; --json gives them all x[199] = 199" in words(**many)
    assert "node 0 row 24 and 175 more" in words(**many)


@pytest.mark.parametrize("x", [None, np.array([np.nan, 1.0])])
def test_what_is_not_a_number_is_not_printed(x):
    stages = (Stage("primal-dual", 5, np.nan, np.inf, None),)
    text = words(status="diverged", x=x, objective=np.nan, stages=stages)
    assert "primal-dual: 5 rounds time" in text
    assert not {"nan", "inf", "None", "objective"} & set(text.replace(",", " ").split())


def test_names_cannot_steer_the_terminal_or_forge_a_line():
    text = summary(result(names=("\x1b[2J\u202e", "Größe\nstatus optimal")))
    assert all(line.isprintable() for line in text.split("\n"))
    assert r"Größe\nstatus optimal = -0.1" in text


@pytest.mark.parametrize("status", ["running", "interrupted", "time_limit", "round_limit"])
def test_a_point_that_is_not_an_optimum_comes_with_a_caution(status):
    assert "not checked: it may be infeasible" in words(status=status)
    assert "max violation not measured" in words(status=status, max_violation=None)
    assert "caution" not in words(status=status, x=None) + words()


@pytest.mark.parametrize(
    ("changes", "times"),
    [
        ({"status": "time_limit", "message": "Out of time."}, 1),
        ({"status": "interrupted"}, 1),
        ({"status": "interrupted", "message": "Run it again with --resume to go on."}, 1),
        ({"status": "interrupted", "output": None}, 0),
        ({"status": "running"}, 0),
    ],
)
def test_a_stopped_run_with_a_file_says_once_how_to_go_on(changes, times):
    assert words(**changes).count("--resume") == times


def test_a_list_of_scenarios_wraps_between_its_items():
    many = [Scenario(0, 7**k) for k in range(12)]
    lines = summary(result(support=many, discarded=many)).splitlines()
    assert max(map(len, lines)) <= 100
    for scenario in many:
        assert sum(f"node 0 row {scenario.row}," in f"{line}," for line in lines) == 2
