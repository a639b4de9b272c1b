"""Every family, solved, against CVXPY and against its reference value."""

import launch
import numpy as np
import peers
import pytest
from instances import public_file

from rco_mpi import minimize, problems


def assert_optimum(name, result, optimum):
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(optimum, rel=1e-5 if name.startswith("lmi") else 1e-6)


GRID = pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])


@GRID
@pytest.mark.parametrize("name", peers.CASES)
def test_one_rank_agrees_with_cvxpy(name, directed):
    problem, (rows,), optimum = peers.CASES[name](1)
    assert_optimum(name, minimize(problem, scenarios=rows, directed=directed), optimum)


@pytest.mark.mpi
@pytest.mark.timeout(120)
@GRID
@pytest.mark.parametrize("name", peers.CASES)
def test_many_ranks_agree_with_cvxpy(name, directed):
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    problem, shares, _ = peers.SETUPS[name](comm.size)
    result = minimize(problem, scenarios=shares[comm.rank], comm=comm, directed=directed)
    if comm.rank == 0:
        assert_optimum(name, result, peers.CASES[name](comm.size)[2])


@pytest.mark.parametrize("name", sorted(set(problems.FAMILIES) - {"regression", "portfolio"}))
def test_each_default_instance_ends_optimal_with_a_small_risk(name):
    result = minimize(problems.FAMILIES[name]())
    assert result.status == "optimal", result.message
    assert result.risk.epsilon < 0.01
    if name == "mpc":
        assert np.abs(result.x[:-1]).max() == pytest.approx(1)


def test_stocks(tmp_path):
    options = "--scenarios", public_file("stock_prices.csv"), "--drop-incomplete"
    result = launch.solve("portfolio", "--set", "input=prices", *options, cwd=tmp_path, ranks=2)
    assert (result["samples"], result["risk"]["support"]) == (895, 4)
    held = {name: x for name, x in zip(result["names"], result["x"], strict=True) if x > 1e-6}
    weights = {"AAPL": 0.221197, "AMD": 0.029185, "T": 0.545517, "SBUX": 0.204101}
    assert held == pytest.approx({**weights, "loss": 0.032176051}, abs=1e-6)
    assert result["objective"] == pytest.approx(0.032176051, rel=1e-6)


def test_distillation(tmp_path):
    options = "--scenarios", public_file("distillation-tower.csv")
    result = launch.solve("regression", "--set", "target=VapourPressure", *options, cwd=tmp_path)
    assert result["objective"] == pytest.approx(3.411174180, rel=1e-6)
    assert result["risk"]["support"] == 28


def test_the_newsvendor_follows_scarfs_rule(tmp_path):
    result = launch.solve("moments", "--samples", 20_000, cwd=tmp_path)
    assert result["x"][0] == pytest.approx(100 + 20 / 2 * (4**0.5 - 4**-0.5), abs=0.05)
    assert result["objective"] == pytest.approx(20 * 4**0.5, rel=1e-6)


def test_the_lasso_identity():
    rng = np.random.default_rng(0)
    # Built from its optimality conditions, since a solver's residual is good to four digits only.
    X, unit = rng.normal(size=(6, 3)), rng.normal(size=6)
    unit /= np.linalg.norm(unit)
    v, c = np.sign(X.T @ unit) * [1, 2, 0], np.abs(X.T @ unit) * [1, 1, 2]
    b = X @ v + unit
    optimum = peers.penalised_lasso(X, b, c)
    assert optimum == pytest.approx(1 + c @ np.abs(v))
    problem = problems.lasso(X=X, b=b, c=c)
    rows = problem.sample(rng, 500)
    assert minimize(problem, scenarios=rows).objective < optimum
    worst = -np.outer(unit, X.T @ unit).ravel()
    assert_optimum("lasso", minimize(problem, scenarios=np.vstack([rows, worst])), optimum)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "ranks"),
    [(("identification", "--set", "taps=199", "--samples", 20_000), 2), (("networked",), 100)],
)
def test_large_instances_end_optimal(arguments, ranks, tmp_path):
    assert launch.solve(*arguments, cwd=tmp_path, ranks=ranks, timeout=280)["status"] == "optimal"


def test_an_lmi_whose_top_eigenvalue_is_double_at_the_optimum():
    """P >= I is active in every scenario, which must not shrink the units and the tolerance."""
    problem, (rows,), peer = peers.SETUPS["lmi"](1, speed=10)
    result = minimize(problem, scenarios=rows, max_rounds=200)
    assert_optimum("lmi", result, peer())


@pytest.mark.slow
def test_the_support_of_that_lmi_gives_the_same_optimum():
    problem, (rows,), peer = peers.SETUPS["lmi"](1, speed=10)
    support = rows[[scenario.row for scenario in minimize(problem, scenarios=rows).support]]
    assert_optimum("lmi", minimize(problem, scenarios=support), peer())


@pytest.mark.mpi(min_size=2)
@pytest.mark.timeout(60)
def test_networked_where_only_some_nodes_give_a_subgradient(world):
    problem = problems.networked(
        function=lambda theta, q: (theta - q[:, 0]) ** 2,
        subgradient=(lambda theta, q: 2 * (theta - q)) if world.rank % 2 else None,
        size=1,
    )
    result = minimize(problem, scenarios=[world.rank - 0.1, world.rank + 0.1])
    middle = (world.size - 1) / 2
    best = sum((abs(rank - middle) + 0.1) ** 2 for rank in range(world.size))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, 1e-6))
