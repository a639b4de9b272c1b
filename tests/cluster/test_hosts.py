"""Ranks on two hosts, with only TCP between them."""

import json
import shlex
import sys

import launch
import pytest

ARGUMENTS = ("--samples", "2000", "--graph", "cycle")


def bytes_received(host):
    (link,) = json.loads(host.run("ip", "-json", "-stats", "link", "show", "cable").stdout)
    return link["stats64"]["rx"]["bytes"]


def test_two_hosts_give_the_answer_of_one(two_hosts, tmp_path):
    left, right = two_hosts
    if "OpenRTE" not in left.run("mpiexec", "--version").stdout:
        pytest.skip("written for the options of Open MPI 4's mpiexec")
    # Stands in for ssh. It starts in the left host's namespaces, where the right one's first
    # process is out of sight, so it hands its command over through a pipe.
    pipe = tmp_path / "commands"
    left.run("mkfifo", pipe)
    agent = tmp_path / "agent"
    agent.write_text(f'#!/bin/sh\nshift\necho "$*" >{shlex.quote(str(pipe))}\n')
    agent.chmod(0o755)
    login = launch.start([*right.enter, "sh", str(pipe)], env=right.env)
    settings = {
        "plm_rsh_agent": agent,
        "pml": "ob1",
        "btl": "self,tcp",
        "btl_tcp_if_include": "cable",
        "oob_tcp_if_include": "cable",
        "mpi_yield_when_idle": 1,
    }
    try:
        done = left.run(
            *("mpiexec", "--host", f"{left.address}:2,{right.address}:2", "--bind-to", "none"),
            *(word for setting in settings.items() for word in ("--mca", *setting)),
            *(sys.executable, "-m", "rco_mpi.solve", *ARGUMENTS, "--json"),
            cwd=tmp_path,
        )
    finally:
        launch.kill(login)
        login.communicate()
    spread = json.loads(done.stdout)
    together = launch.solve(*ARGUMENTS, ranks=4, cwd=tmp_path)
    assert (spread["status"], spread["ranks"]) == ("optimal", 4)
    assert spread["hdf5"] == together["hdf5"]
    # Not bit for bit: MPI may add in another order when the ranks are on several hosts.
    assert spread["objective"] == pytest.approx(together["objective"], rel=1e-7)
    assert spread["x"] == pytest.approx(together["x"], rel=1e-6)
    # Half the cycle's edges cross the cable, and half of that traffic arrives on the right.
    assert bytes_received(right) > spread["bytes_sent"] / 8 > 0
