import json

import launch
import pytest

from rco_mpi.cli.size import main


@pytest.fixture
def study(capsys):
    def run(arguments):
        assert main([*arguments.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_each_quantity_follows_from_the_other_two(study):
    assert study("-n 10 --epsilon 0.01 --delta 1e-5")["samples"] == 2942
    assert study("-n 30 --samples 1500")["epsilon"] == pytest.approx(0.0418789946)
    assert study("-n 30 --samples 1500 --epsilon 0.0418789946")["delta"] == pytest.approx(1e-6)


def test_the_closed_form_is_solved_for_the_same_quantity(study):
    assert study("-n 32 --epsilon 0.001")["closed_form"] == 70898
    assert study("-n 32 --samples 70898")["closed_form"] == pytest.approx(0.001, rel=1e-4)
    both = study("-n 32 --samples 70898 --epsilon 0.001")
    assert both["delta"] < both["closed_form"] == pytest.approx(1e-6, rel=1e-3)


def test_discarding_has_no_closed_form(study):
    found = study("--variables 5 --samples 2e3 --delta 1e-10 --discard 50")
    assert found["epsilon"] == pytest.approx(0.06751, abs=5e-6)
    assert found["closed_form"] is None


def test_certainty_is_never_promised(study):
    assert 0 < study("-n 1e4 --samples 1e10 --epsilon 0.5")["delta"] <= 1e-300


@pytest.mark.parametrize(
    ("arguments", "confidence", "risk"),
    [
        ("-n 3 --epsilon 0.05 --delta 0.99", "1%", "5%"),
        ("-n 3 --epsilon 0.012341 --delta 0.012341", "98.765%", "1.24%"),
        ("-n 30 --samples 1500", "99.9999%", "4.19%"),
        ("-n 1e4 --samples 1e10 --epsilon 0.5", "1 - 1e-300", "50%"),
    ],
)
def test_the_promise_has_its_numbers_rounded_to_stay_true(arguments, confidence, risk, capsys):
    assert main(arguments.split()) == 0
    promise = capsys.readouterr().out.splitlines()[-1]
    assert promise.startswith(f"With confidence {confidence}, ")
    assert promise.endswith(f"at most {risk}.")


def test_too_few_scenarios_are_called_so(capsys):
    assert main(["-n", "5", "--samples", "4"]) == 0
    assert "too few" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--epsilon 0.1", "--variables"),
        ("-n 3", "--samples or --epsilon"),
        ("-n 3 --samples 9 --epsilon 0.1 --delta 0.1", "at most two"),
        ("-n 0 --epsilon 0.1", "variables is 0"),
        ("-n 3 --epsilon 5", "epsilon is 5"),
        ("-n 3 --epsilon 0.1 --delta nan", "delta is nan"),
        ("-n 3 --samples 2.5", "whole number"),
        ("-n 3 --samples 1e400", "whole number"),
        ("-n 3 --epsilon 1e-30", "Raise epsilon"),
    ],
)
def test_bad_options_give_one_message(arguments, message, capsys):
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err
    assert err.count("\n") == 1


def test_the_command_runs_without_importing_mpi():
    done = launch.run("-X", "importtime", "-m", "rco_mpi.size", "-n", 32, "--epsilon", 0.001)
    assert done.returncode == 0
    assert "closed form: 70898" in done.stdout
    assert "scipy.special" in done.stderr
    assert not any(name in done.stderr for name in ("mpi4py", "scipy.stats", "scipy.optimize"))
