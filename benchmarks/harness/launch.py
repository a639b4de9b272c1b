"""Run cases in other processes, and store each as it finishes."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from . import store
from .case import Case

_ROOT = Path(__file__).resolve().parents[2]
_DEFAULTS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_OF_RESULT = ("status", "samples", "objective", "solve_seconds", "rounds")
_GRACE_SECONDS = 10
_MOST_FAILURES = 3  # in a row; then the launch itself is at fault, and its other cases are left


class LaunchError(Exception):
    """A launch ended before it had measured the case in hand."""


def run(cases: list[Case], folder: Path) -> None:
    """A case that fails is stored as failed, and the rest go on."""
    folder.mkdir(parents=True, exist_ok=True)
    shared = sorted((case for case in cases if not case.repeats), key=lambda case: -case.ranks)
    groups = [[c for c in shared if c.ranks], [c for c in shared if not c.ranks]]
    for waiting in [*groups, *([case] for case in cases if case.repeats)]:
        failures = 0
        while waiting and failures < _MOST_FAILURES:
            began = time.monotonic()
            try:
                first = waiting[0]
                with closing((_repeat if first.repeats else _launch)(waiting[:], folder)) as found:
                    for values in found:
                        began, failures = _keep(folder, waiting.pop(0), values, began), 0
            except LaunchError as error:
                failures += 1
                _keep(folder, waiting.pop(0), {"status": "failed", "message": str(error)}, began)


def _keep(folder: Path, case: Case, values: dict[str, Any], began: float) -> float:
    store.save(folder, case, values)
    now, status = time.monotonic(), values.get("status", "done")
    reason = f": {values['message']}" if status in ("failed", "skipped") else ""
    print(f"{folder.name}/{case.name}: {now - began:.1f} s, {status}{reason}", flush=True)
    return now


def _repeat(cases: list[Case], folder: Path) -> Generator[dict[str, Any], None, None]:
    """The medians over fresh processes, with the time of each from its start to its exit."""
    runs = []
    for _ in range(cases[0].repeats):
        began = time.monotonic()
        (values,) = _launch(cases, folder)
        runs.append({**values, "process_seconds": time.monotonic() - began})
        if values.get("status", "optimal") != "optimal":
            runs = runs[-1:]
            break
    times = {key: [each[key] for each in runs] for key in runs[0] if key.endswith("_seconds")}
    medians = {key: median(each) for key, each in times.items()}
    yield {**runs[-1], **medians, **{f"all_{key}": each for key, each in times.items()}}


def _launch(cases: list[Case], folder: Path) -> Generator[dict[str, Any], None, None]:
    """Each case's values, which the launched processes print as a line of JSON."""
    first = cases[0]
    launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", str(first.ranks)]
    with TemporaryDirectory(prefix=".launch", dir=folder) as scratch:
        plan, log = Path(scratch, "plan.json"), Path(scratch, "log")
        plan.write_text(json.dumps([asdict(case) for case in cases]))
        arguments = ["-m", "benchmarks.harness.worker", str(plan)]
        if first.task == "command":
            arguments = [part.replace("SCRATCH", scratch) for part in first.arguments["python"]]
        process = _start([*(launcher if first.ranks else ()), sys.executable, *arguments], log)
        try:
            for case in cases:
                values = _next_values(process, case.timeout, log)
                if case.task == "command":
                    values = {key: values[key] for key in _OF_RESULT if key in values}
                yield values
            with _deadline(process, first.timeout):
                process.communicate()
        finally:
            _end(process)


def _start(command: list[str], log: Path) -> subprocess.Popen[str]:
    environment = {**_DEFAULTS, **os.environ}
    # An MPI wheel keeps its mpiexec beside the environment's python.
    for name, first in (("PATH", Path(sys.executable).parent), ("PYTHONPATH", _ROOT)):
        environment[name] = os.pathsep.join(filter(None, [str(first), environment.get(name)]))
    with log.open("w") as errors:
        try:
            return subprocess.Popen(
                command,
                env=environment,
                text=True,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
            )
        except OSError as error:
            raise SystemExit(f"Cannot start {command[0]} ({error}). Set MPIEXEC.") from None


def _next_values(process: subprocess.Popen[str], timeout: float, log: Path) -> dict[str, Any]:
    began = time.monotonic()
    with _deadline(process, timeout):
        for line in process.stdout or ():
            if line.startswith("{"):
                with suppress(ValueError):  # cut short by a kill, or a library's own output
                    return dict(json.loads(line))
    if time.monotonic() - began >= timeout:
        raise LaunchError(f"no answer in {timeout:g} s")
    raise LaunchError(log.read_text(errors="replace").strip()[-2000:] or "ended without an answer")


@contextmanager
def _deadline(process: subprocess.Popen[str], seconds: float) -> Iterator[None]:
    timer = threading.Timer(seconds, _end, [process])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _end(process: subprocess.Popen[str]) -> None:
    """TERM first, so that the launcher takes its ranks with it."""
    process.terminate()
    try:
        process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
