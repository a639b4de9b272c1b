"""Scenarios passed from Python, as an array or a data frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.errors import InputError


def as_rows(scenarios: Any, drop_incomplete: bool) -> tuple[Array, int]:
    """One scenario a row, and how many rows were left out. An array of floats is not copied."""
    try:
        if np.iscomplexobj(scenarios):
            raise TypeError("they are complex")
        rows = np.asarray(scenarios, dtype=float)
        if rows.ndim == 0 or (len(rows) and not rows.size):
            raise ValueError(f"their shape is {rows.shape}")
    except (TypeError, ValueError) as error:
        _refuse_text_columns(scenarios)
        raise InputError(
            f"scenarios must be a path, or an array of real numbers with a row each: {error}."
        ) from None
    rows = rows.reshape(len(rows), -1) if len(rows) else rows
    if not rows.size or np.isfinite([rows.min(), rows.max()]).all():
        return rows, 0
    refused = np.isinf(rows) if drop_incomplete else ~np.isfinite(rows)
    if refused.any():
        row, column = np.argwhere(refused)[0]
        option = ", or pass drop_incomplete=True" * bool(np.isnan(rows[row, column]))
        raise InputError(
            f"Scenario {row} holds {rows[row, column]} in column {column}, both counted from "
            f"0. Mend that row, or remove it{option}."
        )
    complete = ~np.isnan(rows).any(axis=1)
    return rows[complete], int((~complete).sum())


def _refuse_text_columns(frame: Any) -> None:
    kinds = zip(getattr(frame, "columns", ()), getattr(frame, "dtypes", ()), strict=False)
    if text := [repr(name) for name, dtype in kinds if getattr(dtype, "kind", "f") in "OMSU"]:
        raise InputError(
            f"The scenarios hold text or dates in {', '.join(text)}. Pass the other columns "
            "alone, as frame.select_dtypes('number') does."
        ) from None
