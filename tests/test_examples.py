"""The scripts in examples/, run as their docstrings say."""

import runpy

import launch
import numpy as np
import peers
import pytest

from rco_mpi import minimize

EXAMPLES = launch.ROOT / "examples"


def printed(script, capsys):
    """The script's globals, and the `name = value` lines that it prints."""
    scope = runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    pairs = [line.split(" = ") for line in capsys.readouterr().out.splitlines() if " = " in line]
    return scope, {name: float(value) for name, value in pairs}


def test_the_mast_stands_in_the_middle_of_the_field(tmp_path):
    options = "--set", "width=8", "--set", "height=6", "--epsilon", 0.001
    result = launch.solve(EXAMPLES / "model.py", *options, cwd=tmp_path)
    assert result["status"] == "optimal"
    assert result["x"] == pytest.approx([4, 3, 5], abs=0.1)
    assert result["objective"] < 5


def test_the_closed_loop_brings_the_cart_to_rest(tmp_path):
    done = launch.run(EXAMPLES / "closed_loop.py", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    steps = np.array([line.split()[1::2] for line in done.stdout.splitlines()], dtype=float)
    assert steps.shape == (12, 3)
    assert np.abs(steps[:, 0]).max() == 1
    assert steps[-1, 1:] == pytest.approx([0, 0], abs=0.1)


def test_the_table_gives_the_narrowest_band(capsys):
    _, found = printed("fit_table.py", capsys)
    rows = np.loadtxt(EXAMPLES / "calibration.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert found["w"] == pytest.approx(peers.regression(rows, target=1), abs=1e-6)
    assert (found["voltage"], found["temperature"]) == pytest.approx((0.5, -0.01), abs=0.002)


def test_the_dispatch_agrees_with_cvxpy(capsys):
    import cvxpy as cp

    scope, found = printed("dispatch.py", capsys)
    assert found["wind"] + found["hydro"] + found["gas"] == pytest.approx(100)
    yields = np.random.default_rng(0).uniform(0.8, 1.1, (100, 3))
    x = cp.Variable(4, nonneg=True)
    limits = [cp.sum(x[:3]) == 100, x[3] <= 30]
    limits += [yields @ x[:3] + x[3] >= 100, yields[:, :2] @ x[:2] <= 70]
    optimum = cp.Problem(cp.Minimize(scope["PRICES"] @ x**2), limits).solve(solver="CLARABEL")
    result = minimize(scope["problem"], scenarios=yields)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6)
