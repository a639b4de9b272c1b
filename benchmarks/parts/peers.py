"""rco_mpi at two ranks against what users would run instead, and against itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..harness.case import Case, Data, Record
from ..harness.page import Page, cell
from ..instances import ROWS
from ..settings import Setting

_BARE = "import numpy; from mpi4py import MPI; c = MPI.COMM_WORLD; c.Barrier(); c.rank or print({})"
_AGREEMENT = 1e-6
_SMALL_LP_ROWS = 2000


class Ratio(NamedTuple):
    """The case `over` divided by the case `under`, in the value `key`."""

    measure: str
    over: str
    under: str
    key: str = "solve_seconds"
    least: float | None = None
    most: float | None = None


def cases(setting: Setting) -> list[Case]:
    def sized(name: str, rows: int) -> dict[str, Any]:
        return {"instance": name, "count": max(math.ceil(rows * setting.fraction), 200)}

    on = {name: sized(name, ROWS[name]) for name in ("million", "wide", "polytope")}
    on["small-lp"] = sized("small-lp", _SMALL_LP_ROWS)
    on["large"] = {"instance": "drawn", "count": setting.large}
    on["tenth"] = {"instance": "drawn", "count": setting.large // 10}
    often, once, most = setting.repeats, min(setting.repeats, 1), setting.nodes[-1]
    exact = {**on["large"], "method": "cutting-plane"}
    default = ["-m", "rco_mpi.solve", "--json", "--output", "SCRATCH/result.h5"]
    return [
        *(Case(f"ours-{name}", "product.solve", 2, given, often) for name, given in on.items()),
        Case("ours-large-one-rank", "product.solve", 1, on["large"], often),
        Case("ours-large-cutting-plane", "product.solve", 2, exact, often),
        Case("ours-sweep", "costs.of_solve", 2, {"count": setting.large, "nodes": []}, once),
        *(
            Case(f"central-{name}", "rivals.central", 0, on[name], often)
            for name in ("large", "million", "wide")
        ),
        Case("highs-polytope", "rivals.highs", 0, on["polytope"], min(often, 3)),
        Case("disropt-small-lp", "rivals.disropt", 2, on["small-lp"], once),
        Case("launch-ours", "command", most, {"python": default}, 1),
        Case("launch-bare", "command", most, {"python": ["-c", _BARE]}, 1),
        *(
            Case(f"cvxpy-{name}", "rivals.clarabel", 0, on[name], once, timeout=900)
            for name in ("million", "wide")
        ),
    ]


def _ratios(setting: Setting) -> Iterator[Ratio]:
    large = f"{setting.large:,} scenarios"
    for name in ("million", "wide"):
        pair = f"cvxpy-{name}", f"ours-{name}"
        yield Ratio(f"`{name}`: CVXPY + Clarabel / default, time", *pair, least=200)
        yield Ratio(f"`{name}`: CVXPY + Clarabel / default, memory", *pair, "total_bytes", least=10)
    yield Ratio("`polytope`: HiGHS / default", "highs-polytope", "ours-polytope", least=30)
    yield Ratio(f"{large}: central loop / default", "central-large", "ours-large", least=2)
    exact, alone = "ours-large-cutting-plane", "ours-large-one-rank"
    yield Ratio(f"{large}: default / `cutting-plane`", "ours-large", exact, most=1.5)
    yield Ratio(f"{large}: a sweep / reading them", "sweep", "read", most=4)
    yield Ratio(f"{large}: 1 rank / 2 ranks", alone, "ours-large", least=1.7)
    yield Ratio(f"{large} / a tenth of them", "ours-large", "ours-tenth", most=11)
    allowed = "peak memory a rank / (1.2 × its scenarios + 150 MB), in the worst case"
    yield Ratio(allowed, "fullest", "allowance", "peak_bytes", most=1)
    launch = f"{setting.nodes[-1]} ranks: default run / bare launch, whole process"
    yield Ratio(launch, "launch-ours", "launch-bare", "process_seconds", most=1.6)
    for name in ("million", "wide"):
        yield Ratio(f"`{name}`: central loop / default", f"central-{name}", f"ours-{name}")
    yield Ratio("an LP in 4 variables: disropt / default", "disropt-small-lp", "ours-small-lp")


def report(page: Page, setting: Setting, data: Data) -> None:
    page.say("## Against peers")
    page.say(
        "rco_mpi and disropt run on 2 ranks, and the other peers in one process, all with one "
        "BLAS thread. Times run from scenarios in memory to the answer, and include building the "
        "model. Memory is peak resident size, summed over the ranks unless it says a rank. A "
        f"target is met only if both answers are optimal and agree within {_AGREEMENT:.0e}."
    )
    if setting.fraction < 1:
        page.say("The targets are meant for the full setting. These instances are smaller.")
    sweep = data["ours-sweep"]
    solves = [r for name, r in data.items() if name.startswith("ours") and r["peak_bytes"] > 0]
    fullest = max(solves, key=lambda r: r["peak_bytes"] / _allowance(r), default=Record())
    terms = {
        **data,
        "sweep": Record(solve_seconds=sweep["sweep_seconds"]),
        "read": Record(solve_seconds=sweep["read_seconds"]),
        "fullest": Record(peak_bytes=fullest["peak_bytes"]),
        "allowance": Record(peak_bytes=_allowance(fullest)),
    }
    page.table(
        ("measure", "values", "ratio", "target", "result", "answers differ by"),
        (_row(ratio, terms[ratio.over], terms[ratio.under]) for ratio in _ratios(setting)),
    )
    page.table(
        ("case", "scenarios", "objective", "solve (s)", "process (s)", "memory (MB)", "runs"),
        (
            (
                f"`{name}`",
                r.get("count", r["samples"]),
                f"{r['objective']:.9f}" if r["status"] == "optimal" else r["status"],
                r["solve_seconds"],
                r["process_seconds"],
                r["total_bytes"] / 1e6,
                len(r.get("all_process_seconds", [0])) * r.measured,
            )
            for name, r in data.items()
            if r is not sweep
        ),
    )
    page.say("Of several runs, each in a new process, the median is given.")
    for name, record in data.items():
        if record["status"] == "skipped":
            page.say(f"`{name}` was skipped: {record['message']}")


def _allowance(record: Record) -> float:
    return float(1.2 * record["scenario_bytes"] + 150e6)


def _row(ratio: Ratio, over: Record, under: Record) -> tuple[Any, ...]:
    value, gap = over[ratio.key] / under[ratio.key], math.nan
    if over["count"] == under["count"]:
        gap = abs(over["objective"] / under["objective"] - 1)
    target, result = "none", "–"
    if ratio.least or ratio.most:
        target = f"at least {ratio.least}" if ratio.least else f"at most {ratio.most}"
        result = "met" if (ratio.least or 0) <= value <= (ratio.most or math.inf) else "**missed**"
    if math.isnan(value):
        result = "not measured"
    elif any(each.get("status", "done") not in ("optimal", "done") for each in (over, under)):
        result = "**not solved**"
    elif gap > _AGREEMENT:
        result = "**answers differ**"
    scale, unit = (1e-6, "MB") if ratio.key.endswith("bytes") else (1, "s")
    values = f"{cell(scale * over[ratio.key])} / {cell(scale * under[ratio.key])} {unit}"
    return ratio.measure, values, value, target, result, "–" if math.isnan(gap) else f"{gap:.0e}"
