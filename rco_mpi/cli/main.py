"""The ``rco-mpi`` script: the four commands under one name."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__

_COMMANDS = {
    "solve": "solve a problem, alone or under mpiexec",
    "report": "summarise, plot or export a result file",
    "size": "relate the number of samples, the risk and the confidence",
    "doctor": "check MPI, the launcher, HDF5 and thread settings",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="rco-mpi",
        description="Robust convex optimisation by the scenario approach, on MPI.",
        epilog="`rco-mpi COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"rco-mpi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    command = parser.parse_args(arguments[:1]).command
    # Only the chosen command is imported: `report` must work without MPI.
    return int(import_module(f".{command}", __package__).main(arguments[1:]))
