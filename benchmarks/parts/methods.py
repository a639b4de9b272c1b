"""Every method on one instance and one graph."""

from __future__ import annotations

from rco_mpi.methods import METHODS, TEXTBOOK

from ..harness.case import Case, Data
from ..harness.page import Page
from ..settings import Setting
from . import curves

_ACCURACIES = (1e-2, 1e-6)
_MEASURES = {"round": ("rounds", 1.0), "bytes": ("kB sent", 1e-3), "seconds": ("seconds", 1.0)}


def cases(setting: Setting) -> list[Case]:
    size = setting.few_nodes, setting.few_rounds, setting
    goal = min(_ACCURACIES) / 10
    return [
        *(curves.followed(name, *size, method=name, goal=goal) for name in ("auto", *METHODS)),
        *(curves.followed(f"{n}-textbook", *size, method=n, textbook=True) for n in TEXTBOOK),
    ]


def report(page: Page, setting: Setting, data: Data) -> None:
    page.say("## The methods")
    page.say(
        f"`identification` with 10,000 scenarios, on the undirected random graph of "
        f"{setting.few_nodes} nodes, for at most {setting.few_rounds:,} rounds or "
        f"{setting.seconds:g} s. {curves.ERROR} Each entry is the cost until the error stays "
        "within the accuracy, and a dash means that it did not. Bytes are summed over all links. "
        "`active-constraints` sends scenarios; the others do not."
    )
    header = [f"{title} to {a:.0e}" for a in _ACCURACIES for title, _ in _MEASURES.values()]
    rows = [
        [
            f"`{name.replace('-textbook', ' --textbook')}`",
            *(
                unit * curves.at_accuracy(run, accuracy, measure)
                for accuracy in _ACCURACIES
                for measure, (_, unit) in _MEASURES.items()
            ),
            curves.final_error(run),
            curves.ending(run),
        ]
        for name, run in data.items()
    ]
    page.table(("method", *header, "last error", "ending"), rows)
    with page.plot(
        "methods", "Error against rounds, bytes and time", 3, height=4.2, one_legend=True
    ) as row:
        for axes, (measure, (title, unit)) in zip(row, _MEASURES.items(), strict=True):
            for name, run in data.items():
                if run.measured:
                    curves.draw(axes, run, unit * run[measure], name)
            axes.set(xlabel=title, ylabel="error")
