"""Scenarios from files."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Array
from ...model.errors import InputError
from ...model.team import Team
from ..source import InMemory, Source, split


@dataclass(frozen=True)
class Table:
    source: Source
    columns: tuple[str, ...] | None
    notices: tuple[str, ...]
    _whole: InMemory
    _start: int


def _is_number(cell: str) -> bool:
    try:
        float(cell or "0")
    except ValueError:
        return False
    return True


def _read(path: str, drop: bool) -> tuple[InMemory, tuple[str, ...] | None]:
    try:
        if path.endswith(".npy"):
            rows = np.load(path).astype(float)
            return InMemory(rows.reshape(len(rows), -1), np.arange(len(rows)) + 1), None
        with open(path, newline="", encoding="utf-8-sig") as file:
            cells = list(csv.reader(file))
        label = int(not _is_number(cells[-1][0]))
        header = int(not all(map(_is_number, cells[0][label:])))
        rows = np.array([[float(c or "nan") for c in row[label:]] for row in cells[header:]])
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    kept = np.flatnonzero(np.isfinite(rows).all(axis=1))
    if len(kept) < len(rows) and not drop:
        raise InputError(f"{path} has empty cells. Fill them, or use --drop-incomplete.")
    labels = [cells[header + row][0] for row in kept] if label else None
    names = tuple(name.strip() for name in cells[0][label:]) if header else None
    return InMemory(rows[kept], kept + header + 1, labels), names


def _part(whole: InMemory, rows: Array, start: int, stop: int) -> InMemory:
    lines = None if whole.lines is None else whole.lines[start:stop]
    return InMemory(rows, lines, whole.labels and whole.labels[start:stop])


def read_table(
    path: str,
    team: Team,
    *,
    shares: Sequence[float],
    drop_incomplete: bool,
    memory: int,
    width: int | None = None,
) -> Table:
    with team.together():
        whole, names = _read(path.replace("{rank}", str(team.rank)), drop_incomplete)
        if width not in (None, whole.width):
            raise InputError(f"{path} has {whole.width} columns. The problem needs {width}.")
    start, stop = split(whole.count, shares)[team.rank : team.rank + 2]
    if "{rank}" in path:
        start, stop = 0, whole.count
    return Table(_part(whole, whole.rows[start:stop], start, stop), names, (), whole, start)


def prepared(table: Table, team: Team, prepare: Callable[[Array], Array], lookback: int) -> Table:
    start = max(table._start, lookback)
    stop = max(table._start + table.source.count, start)
    with team.together():
        rows = prepare(table._whole.rows[start - lookback : stop])
    return replace(table, source=_part(table._whole, rows, start, stop))


def read_numbers(path: str) -> Array:
    return _read(path, False)[0].rows
