"""More scenarios than a rank may hold."""

from __future__ import annotations

from ..harness.case import Case, Data
from ..harness.page import Page
from ..settings import Setting

_TARGET_MB = 500


def cases(setting: Setting) -> list[Case]:
    given = {"instance": "drawn", "count": setting.streamed, "memory": setting.budget}
    return [Case("streamed", "product.solve", 2, given, repeats=1, timeout=900)]


def report(page: Page, setting: Setting, data: Data) -> None:
    run = data["streamed"]
    peak = run["peak_bytes"] / 1e6
    met = run["status"] == "optimal" and peak < _TARGET_MB
    page.say("## Beyond memory")
    page.say(
        f"`identification` on 2 ranks, past {setting.budget or 'the default budget'}, so that "
        "each sweep draws "
        "the scenarios again from the seed."
    )
    row = {
        "scenarios": f"{run['count']:,}",
        "their size a rank (MB)": run["scenario_bytes"] / 1e6,
        "status": run["status"],
        "solve (s)": run["solve_seconds"],
        "process (s)": run["process_seconds"],
        "peak a rank (MB)": peak,
        f"under {_TARGET_MB} MB": "met" if met else "**missed**",
    }
    page.table(list(row), [list(row.values())])
