"""One HDF5 file a case. It appears whole or not at all, so a kill loses only the case in hand."""

from __future__ import annotations

import contextlib
import os
import platform
import time
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import rco_mpi

from .case import Case, Record

_PACKAGES = ("numpy", "scipy", "mpi4py", "h5py", "cvxpy", "clarabel", "highspy", "disropt")


def path_of(folder: Path, case: Case) -> Path:
    return folder / f"{case.name}.h5"


def save(folder: Path, case: Case, values: dict[str, Any]) -> None:
    partial = folder / f".{case.name}.{os.getpid()}.partial"
    notes = {"case": case.identity, "machine": machine(), "date": time.strftime("%Y-%m-%d")}
    with h5py.File(partial, "w") as file:
        for key, value in {"status": "done", **values, **notes}.items():
            if np.ndim(value):
                file[key] = value
            elif value is not None:
                file.attrs[key] = value
    partial.replace(path_of(folder, case))


def load(folder: Path, case: Case) -> Record:
    record = Record(case.arguments, name=case.name, ranks=case.ranks, status="not run")
    with contextlib.suppress(OSError), h5py.File(path_of(folder, case), "r") as file:
        if file.attrs.get("case") == case.identity:
            record.update({**file.attrs, **{key: file[key][()] for key in file}})
    return record


@cache
def machine() -> str:
    """The hardware and the versions, in a sentence."""
    import mpi4py

    mpi4py.rc.initialize = False  # a process that has started MPI cannot launch another job
    from mpi4py import MPI

    processor = platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    vendor, release = MPI.get_vendor()
    versions = [f"rco_mpi {rco_mpi.__version__}", f"Python {platform.python_version()}"]
    versions.append(f"{vendor} {'.'.join(map(str, release))}")
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    hardware = processor.lstrip("\t :")
    return f"{hardware}, {os.cpu_count()} cores, {memory / 1e9:.0f} GB; {', '.join(versions)}"
