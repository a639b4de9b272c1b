"""How every command refuses: one message on standard error, and an exit code."""

from __future__ import annotations

import argparse
import sys
from typing import NoReturn

from ..model.errors import InputError, ModelError

MODEL_FAILED, BAD_INPUT = 1, 2


class Parser(argparse.ArgumentParser):
    """Raises where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")


def complain(error: InputError | ModelError, *, speak: bool = True) -> int:
    """The exit code. In a job, only one rank should `speak`."""
    if speak:
        print(f"rco_mpi: {error}", file=sys.stderr, flush=True)
    return MODEL_FAILED if isinstance(error, ModelError) else BAD_INPUT
