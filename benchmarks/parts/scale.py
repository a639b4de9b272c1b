"""Set-up on many nodes, measured, and the time of a solve there, predicted."""

from __future__ import annotations

import math

from rco_mpi.model.options import Options

from ..harness.case import Case, Data, Record
from ..harness.page import Page, cell
from ..settings import Setting

_SPARSE = ("cycle", "exponential", "sparse-random")
_GRAPHS = (*_SPARSE, "random", "complete")
_CHORDS = 10  # a node has about so many in the sparse random graph
_SCENARIOS = 10**9
_SUBQUADRATIC = 1.5


def cases(setting: Setting) -> list[Case]:
    given = {"count": setting.large, "nodes": list(setting.graph_nodes)}
    found = [Case("costs", "costs.of_solve", 2, given)]
    for graph in _GRAPHS:
        for nodes in setting.graph_nodes:
            chance = _CHORDS / nodes if graph == "sparse-random" else Options.link_probability
            given = {"graph": graph.removeprefix("sparse-"), "nodes": nodes, "probability": chance}
            found.append(Case(f"set-up-{graph}-{nodes}", "costs.set_up", 0, given))
    return found


def report(page: Page, setting: Setting, data: Data) -> None:
    sizes = setting.graph_nodes
    graphs = {graph: [data[f"set-up-{graph}-{nodes}"] for nodes in sizes] for graph in _GRAPHS}
    page.say("## Beyond this machine")
    _set_up(page, sizes, graphs)
    _prediction(page, sizes, graphs, data["costs"])


def _set_up(page: Page, sizes: tuple[int, ...], graphs: dict[str, list[Record]]) -> None:
    page.say("### Set-up, measured")
    page.say(
        "Seconds for rank 0 to build the graph, its weights, two trees and each node's "
        f"neighbourhood. `sparse-random` is `random` with a link probability of {_CHORDS}/nodes. "
        "A graph past the limit on links is refused."
    )
    growth, rows = {}, []
    for graph, runs in graphs.items():
        times = [run["set_up_seconds"] for run in runs]
        growth[graph] = math.log(times[-1] / times[-2]) / math.log(sizes[-1] / sizes[-2])
        shown = [r["set_up_seconds"] if r["status"] == "done" else r["status"] for r in runs]
        rows.append([graph, *shown, growth[graph]])
    page.table(("graph", *(f"{nodes:,} nodes" for nodes in sizes), "last exponent"), rows)
    page.verdict(
        f"set-up is not quadratic on sparse graphs (an exponent below {_SUBQUADRATIC})",
        all(growth[graph] < _SUBQUADRATIC for graph in _SPARSE),
        f"the exponents are {', '.join(cell(growth[graph]) for graph in _SPARSE)}",
    )


def _prediction(
    page: Page, sizes: tuple[int, ...], graphs: dict[str, list[Record]], costs: Record
) -> None:
    if not costs.measured:
        return
    per_row = costs["sweep_seconds"] * costs["ranks"] / costs["count"]
    message, merge = costs["message_seconds"], costs["merge_seconds"]
    page.say("### Time of a solve, predicted")
    page.say(
        f"**This is a prediction, not a measurement**: the default method on `identification` "
        f"with {_SCENARIOS:,} scenarios in memory, and a core for each rank. A solve of "
        f"{costs['count']:,} on 2 ranks gave these costs."
    )
    measured = {
        "sweep, a row (ns)": 1e9 * per_row,
        "sweeps": costs["sweeps"],
        "message (µs)": 1e6 * message,
        "first-stage round (µs)": 1e6 * costs["round_seconds"],
        "trips of cuts": costs["trips"],
        "trip (µs)": 1e6 * costs["trip_seconds"],
        "merge, a child (µs)": 1e6 * merge,
    }
    page.table(list(measured), [list(measured.values())])
    page.say(
        "The first stage runs to its cap, and a round adds two messages for each neighbour. A "
        "trip of cuts goes down the tree and up, and at each level adds a message for each child "
        "of the busiest node, and the merging there. A message costs a whole exchange between two "
        "ranks, in shared memory. The launch and the global collectives are left out, and the "
        "numbers of sweeps and trips are taken not to grow."
    )
    rows, best = [], []
    for at, nodes in list(enumerate(sizes))[1:]:
        totals = {}
        for graph, runs in graphs.items():
            if (run := runs[at])["status"] != "done":
                continue
            trip = 2 * run["depth"] * run["children"] * message + run["merges"] * merge
            times = (
                run["set_up_seconds"],
                costs["sweeps"] * per_row * _SCENARIOS / nodes,
                costs["first_rounds"][at] * (costs["round_seconds"] + 2 * run["degree"] * message),
                costs["trips"] * (costs["trip_seconds"] + trip),
            )
            totals[graph] = sum(times)
            rounds = costs["first_rounds"][at] + 2 * run["depth"] * costs["trips"]
            rows.append([nodes, graph, run["degree"], run["depth"], rounds, *times, totals[graph]])
        if totals:
            best.append(f"`{min(totals, key=totals.__getitem__)}` at {nodes:,} ranks")
    stages = (f"{name} (s)" for name in ("set-up", "sweeps", "first stage", "cuts", "predicted"))
    page.table(("ranks", "graph", "degree", "depth", "rounds", *stages), rows)
    page.say(f"The prediction favours {', and '.join(best)}.")
