"""Progress on standard error: one live line on a terminal, ever sparser lines in a log."""

from __future__ import annotations

import os
import sys
import time
from pathlib import Path
from typing import Any

from ..model.result import Stage


class Progress:
    def __init__(self) -> None:
        self._began = time.monotonic()
        self._live: Any = None
        self._method, self._next = "", 0.0

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.close()

    def show(self, now: Stage) -> None:
        seconds = time.monotonic() - self._began
        if not self._method and _on_terminal():
            from tqdm import tqdm

            self._live = tqdm(bar_format="{desc}", leave=False, ncols=100, nrows=20)
        if now.method == self._method and seconds < self._next:
            return
        line = (
            f"{seconds:6.1f} s  {now.method}  round {now.rounds}  objective {now.objective:.7g}  "
            f"violation {now.max_violation:.1e}  disagreement {now.disagreement:.1e}"
        )
        if self._live is not None:
            self._live.set_description_str(line)
        else:
            print(line, file=sys.stderr, flush=True)
        self._method = now.method
        self._next = seconds + (0.1 if self._live is not None else min(max(5, seconds / 2), 600))


def _on_terminal() -> bool:
    """mpiexec gives its ranks pipes, so on Linux ask where its own standard error goes."""
    if sys.stderr.isatty():
        return True
    if not {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"} & set(os.environ):
        return False
    try:
        return str(Path(f"/proc/{os.getppid()}/fd/2").readlink()).startswith("/dev/pts/")
    except OSError:
        return False
