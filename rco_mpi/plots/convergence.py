"""Objective, violation and disagreement by round, for one run or several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..model.arrays import Array, Indices
from ..model.record import Run
from .text import caption, run_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = (
    "objective",
    "distance from the optimal objective",
    "largest violation on the nodes' working sets",
    "disagreement: farthest node from the mean",
)
_DRAWABLE = 1e100  # a diverging run goes on to values at which Matplotlib overflows
_STYLES = ("-", "--", ":", "-.")
_FEW_RECORDS = 60


def draw_convergence(figure: Figure, runs: Sequence[Run]) -> None:
    """Colours tell stages apart in one run, and runs in several; a diamond starts a stage."""
    panels = list(figure.subplots(2, 2, sharex=True).flat)
    measures = [_measures(run, _optimum(run, runs)) for run in runs]
    for column, (axes, title) in enumerate(zip(panels, _TITLES, strict=True)):
        for number, (run, values) in enumerate(zip(runs, measures, strict=True)):
            if len(runs) == 1:
                _draw_stages(axes, run, values[:, column])
            else:
                style = f"C{number % 10}{_STYLES[number // 10 % len(_STYLES)]}"
                axes.plot(run.curves[:, 0], values[:, column], style, label=run_label(run))
                starts = _stage_starts(run)
                axes.plot(run.curves[starts, 0], values[starts, column], f"C{number % 10}D", ms=5)
        axes.set_title(title)
        if column:
            _log_down_to_zero(axes, np.concatenate([values[:, column] for values in measures]))
    if all(np.isnan(values[:, 1]).all() for values in measures):
        panels[1].set_yticks([])
        panels[1].text(0.5, 0.5, "no optimum is known", ha="center", transform=panels[1].transAxes)
    last = max(run.curves[-1, 0] for run in runs)
    if last > 200:
        panels[0].set_xscale("symlog", linthresh=1, linscale=0.3)
        panels[0].set_xlim(min(run.curves[0, 0] for run in runs), 1.3 * last)
    else:
        panels[0].locator_params(axis="x", integer=True)
    for axes in panels[2:]:
        axes.set_xlabel("round")
    if len(runs) > 1 and any(len(_stage_starts(run)) for run in runs):
        panels[0].plot([], [], "D", color="0.4", ms=5, label="a new stage starts")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2)


def _optimum(run: Run, runs: Sequence[Run]) -> float:
    """The run's own optimum, or that of one compared with it which differs only in method."""

    def question(one: Run) -> object:
        return {**one.identity, "method": ""}, one.options.get("discard")

    for other in (run, *runs):
        found = other.result
        if found.status == "optimal" and question(other) == question(run):
            return np.nan if found.objective is None else found.objective
    return np.nan


def _measures(run: Run, optimum: float) -> Array:
    values = np.where(np.abs(run.curves[:, 2:]) < _DRAWABLE, run.curves[:, 2:], np.nan)
    values[np.abs(values) < 1 / _DRAWABLE] = 0.0
    objective = values[:, 0]
    return np.column_stack([objective, np.abs(objective - optimum), values[:, 1:]])


def _stage_starts(run: Run) -> Indices:
    return np.flatnonzero(np.diff(run.curves[:, 1])) + 1


def _draw_stages(axes: Axes, run: Run, values: Array) -> None:
    rounds, stages = run.curves[:, 0], run.curves[:, 1].astype(int)
    for stage in np.unique(stages):
        within = stages == stage
        joined = within | np.append(within[1:], False)  # with the record that it started from
        axes.plot(
            rounds,
            np.where(joined, values, np.nan),
            color=f"C{stage % 10}",
            marker="." if within.sum() < _FEW_RECORDS else "",
            markevery=within.tolist(),
            label=caption(run.stages[stage] if stage < len(run.stages) else f"stage {stage + 1}"),
        )
    for start in _stage_starts(run):
        axes.axvline(rounds[start - 1], color="0.5", lw=0.8, ls=":")


def _log_down_to_zero(axes: Axes, values: Array) -> None:
    """A log scale on which an exact zero still has its place."""
    positive = values[values > 0]
    if not len(positive):
        axes.set(ylim=(-0.05, 1), yticks=[0])
        return
    high = math.ceil(math.log10(positive.max()))
    low = max(math.floor(math.log10(positive.min())), min(high, 0) - 20)
    if not (values <= 0).any():
        axes.set_yscale("log")
        return
    step = max(1, math.ceil((high - low) / 6))
    powers = 10.0 ** np.arange(low, max(high, low) + 1, step)
    axes.set_yscale("symlog", linthresh=powers[0], linscale=step)
    axes.set(ylim=(-0.2 * powers[0], 2 * max(powers[0], 10.0**high)), yticks=[0, *powers])
