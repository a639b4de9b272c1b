"""The paper's last two figures: Algorithm 1 against the number of nodes, on three graphs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..harness.case import Case, Data, Record
from ..harness.page import Page, cell
from ..settings import Setting
from . import curves

_GRAPHS = ("cycle", "random", "complete")
_ALIKE = 1.25  # times within this ratio count as indistinguishable
_GOOD_FIT = 0.95


def cases(setting: Setting) -> list[Case]:
    found = []
    for nodes in setting.nodes:
        for graph in _GRAPHS:
            options: dict[str, Any] = {"method": "primal-dual", "graph": graph}
            for count in setting.timed_samples:
                printed = {"textbook": True, **curves.finite_constants(nodes, count=count)}
                timed = {**options, **printed, "count": count, "max_rounds": setting.timed_rounds}
                name = f"compute-{graph}-{nodes}-{count}"
                found.append(Case(name, "trace.compute", nodes, timed))
            if nodes > 1:
                name, options["goal"] = f"rounds-{graph}-{nodes}", setting.accuracy / 3
                found.append(curves.followed(name, nodes, setting.rounds, setting, **options))
    return found


def computing_time(page: Page, setting: Setting, data: Data) -> None:
    nodes, counts, times = np.array(setting.nodes), setting.timed_samples, {}
    with page.plot("compute", "Computing time against nodes", len(counts)) as row:
        for axes, count in zip(row, counts, strict=True):
            runs = [[data[f"compute-{graph}-{m}-{count}"] for m in nodes] for graph in _GRAPHS]
            times[count] = np.array([[run["compute"] for run in own] for own in runs])
            for graph, own, seconds in zip(_GRAPHS, runs, times[count], strict=True):
                lost = np.array([run["status"] == "diverged" for run in own])
                axes.loglog(nodes, seconds, "o-", label=graph)
                if lost.any():
                    axes.plot(nodes[lost], seconds[lost], "kX", ms=9, label=f"{graph}: diverged")
            axes.loglog(nodes, times[count][:, 0].mean() / nodes, "k:", label="1/nodes")
            axes.set(ylabel="T_comp (CPU seconds)", title=f"{count:,} scenarios")
            _along_nodes(axes, setting.nodes)
    page.say(
        f"T_comp sums the slowest node's CPU time over {setting.timed_rounds} rounds of Algorithm "
        "1 as printed, which evaluates every local constraint each round. To keep it finite, the "
        "step is A/k and the penalty A, with A = 0.2/√(scenarios a node). Exchanges are left out."
    )
    for count, seconds in times.items():
        gains, spread = seconds[:, 0].mean() / seconds.mean(axis=0), seconds.max(0) / seconds.min(0)
        page.verdict(
            f"T_comp falls rapidly while nodes are few ({count:,} scenarios; rapidly is taken as "
            f"half on {nodes[2]} nodes)",
            gains[2] >= 2,
            f"one node takes {cell(gains[2])} times as long as {nodes[2]} nodes, and "
            f"{cell(gains[-1])} times as long as {nodes[-1]}",
        )
        page.verdict(
            f"T_comp is alike on the three graphs ({count:,} scenarios; within a factor {_ALIKE})",
            np.median(spread[1:]) <= _ALIKE,
            f"at the median size they differ by a factor {cell(np.median(spread[1:]))}, and at "
            f"most by {cell(spread[1:].max())}",
        )


def rounds(page: Page, setting: Setting, data: Data) -> None:
    nodes = np.array(setting.nodes[1:])
    runs = [[data[f"rounds-{graph}-{m}"] for m in nodes] for graph in _GRAPHS]
    needed = np.array([[curves.at_accuracy(run, setting.accuracy) for run in own] for own in runs])
    short = np.isnan(needed)
    counts = np.where(short, [[run["round"][-1] for run in own] for own in runs], needed)
    alphas, fits = np.moveaxis(np.array([[_fit(run) for run in own] for own in runs]), 2, 0)
    with page.plot("rounds", "Rounds against nodes, and total time", 3) as (left, middle, right):
        for at, (graph, own) in enumerate(zip(_GRAPHS, runs, strict=True)):
            colour, last = f"C{at}", own[-1]
            left.loglog(nodes, counts[at], "o-", color=colour, label=graph, markevery=~short[at])
            for status in {run["status"] for run, cut in zip(own, short[at], strict=True) if cut}:
                where = short[at] & [run["status"] == status for run in own]
                marker = "^" if status in curves.CAPPED else "X"
                label = f"{graph}: {curves.ending(Record(status=status))}"
                style = {"color": colour, "mfc": "white", "ms": 8, "label": label}
                left.plot(nodes[where], counts[at][where], marker, **style)
            steps, total, computing = _after_set_up(last)
            middle.plot(steps, total, color=colour, label=graph)
            middle.plot(steps, computing + alphas[at, -1] * steps, ":", color=colour)
            right.loglog(nodes, 1e3 * alphas[at], "o-", color=colour, label=graph)
        left.set(ylabel="rounds", title=f"Rounds to an error of {setting.accuracy:g}")
        middle.set(xlabel="N_iter", ylabel="T_total (s)", title=f"{nodes[-1]} nodes; fit dotted")
        right.set(ylabel="α (ms a round)", title="The fitted α")
        for axes in (left, right):
            _along_nodes(axes, setting.nodes[1:])
    page.say(
        "This is the tuned Algorithm 1, since the printed one reaches no such accuracy. Where "
        "ranks share cores, α includes waiting for one, and so grows with the nodes."
    )
    texts = [
        ["over " * int(cut) + cell(count) for count, cut in zip(*pair, strict=True)]
        for pair in zip(counts, short, strict=True)
    ]
    page.table(
        ("nodes", *(f"rounds, {g}" for g in _GRAPHS), *(f"α in ms, {g}" for g in _GRAPHS)),
        zip(nodes, *texts, *1e3 * alphas, strict=True),
    )
    # A count that was cut short decides nothing, unless it is already the largest.
    decided = np.flatnonzero(~short[1:].any(axis=0) & (~short[0] | (counts[0] > counts[1])))
    if len(decided):
        at = decided[-1]
        page.verdict(
            "a denser graph needs fewer rounds",
            counts[0, at] > counts[1, at] > counts[2, at],
            f"on {nodes[at]} nodes the cycle needs {texts[0][at]}, the random graph "
            f"{texts[1][at]} and the complete one {texts[2][at]}",
        )
    else:
        page.say("Claim: a denser graph needs fewer rounds. **Undecided** within the caps.")
    page.verdict(
        f"T_total = T_comp + α·N_iter, with one α for each network (R² of {_GOOD_FIT} or more)",
        np.median(fits) >= _GOOD_FIT,
        f"R² is {cell(np.median(fits))} in the median run, and {cell(fits.min())} in the worst",
    )


def _after_set_up(run: Record) -> list[Any]:
    """N_iter, T_total and T_comp, from the end of the first round."""
    return [run[key] - run[key][0] for key in ("round", "seconds", "compute")]


def _fit(run: Record) -> tuple[float, float]:
    """α by least squares, and the share of T_total's variance that the model explains."""
    steps, total, computing = _after_set_up(run)
    alpha = (total - computing) @ steps / (steps @ steps)
    return alpha, 1 - np.mean((total - computing - alpha * steps) ** 2) / total.var()


def _along_nodes(axes: Any, nodes: tuple[int, ...]) -> None:
    axes.set_xticks(nodes, map(str, nodes))
    axes.set_xticks([], minor=True)
    axes.set_xlabel("nodes")
