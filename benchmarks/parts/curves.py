"""Reading and drawing the runs that `trace.converge` followed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..harness.case import Case, Record
from ..instances import ROWS
from ..settings import Setting

ERROR = (
    "The error is the larger of the objective's error and the worst violation, at the mean of the "
    "nodes' points and relative to the optimum. It is drawn between 1e-9 and 1e3."
)
CAPPED = ("round_limit", "time_limit")
_ENDINGS = {"round_limit": "hit the round cap", "time_limit": "hit the time cap"}
_FLOOR, _CEILING = 1e-9, 1e3  # the reference optimum has ten digits


def followed(name: str, nodes: int, rounds: int, setting: Setting, **options: Any) -> Case:
    caps = {"max_rounds": rounds, "time_limit": setting.seconds}
    return Case(name, "trace.converge", nodes, {**caps, **options})


def finite_constants(nodes: int, power: float = 1, count: int = ROWS["paper"]) -> dict[str, Any]:
    """Algorithm 1 as printed sums over a node's scenarios, so its step must shrink with them."""
    small = float(f"{0.2 / math.sqrt(count / nodes):.2g}")
    return {"step": f"{small}/k^{power}", "penalty": small}


def ending(run: Record) -> str:
    return _ENDINGS.get(run["status"], str(run["status"]))


def at_accuracy(run: Record, accuracy: float, measure: str = "round") -> float:
    """The measure at the step from which the error stays within `accuracy`; NaN if none."""
    if not run.measured:
        return math.nan
    first = np.flatnonzero(~(run["error"] <= accuracy)).max(initial=-1) + 1
    return float(run[measure][first]) if first < len(run["error"]) else math.nan


def final_error(run: Record) -> float:
    return max(float(run["error"][-1]), _FLOOR) if run.measured else math.nan


def draw(axes: Any, run: Record, along: Any, label: str, key: str = "error", **style: Any) -> None:
    """A cross ends a run that diverged or stalled, and a triangle one that hit its cap."""
    errors = np.clip(np.nan_to_num(run[key], nan=np.inf), _FLOOR, _CEILING)
    end = np.append(np.flatnonzero(errors == _CEILING), len(errors) - 1)[0]
    end = end if run["status"] == "diverged" else len(errors) - 1
    marker = "o" if run["status"] in ("optimal", "reached") else "X"
    marker = ">" if run["status"] in CAPPED else marker
    label += f" ({ending(run)})" * (marker != "o" and bool(label))
    shown = slice(end + 1)
    axes.loglog(
        along[shown], errors[shown], label=label, lw=1.2, marker=marker, markevery=[-1], **style
    )
