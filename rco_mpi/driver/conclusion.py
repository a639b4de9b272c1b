"""From the end of the loop to a Result."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..methods.base import Claim
from ..model.arrays import Array
from ..model.result import Result, Scenario, Stage, Tradeoff, from_plain, to_plain
from ..node.node import Node
from ..risk import certificate
from ..risk.bounds import prior_epsilon
from ..scenarios.source import Source
from .inputs import Inputs
from .loop import Driver
from .validation import validate
from .watch import Sight

_WITH_A_POINT = ("optimal", "round_limit", "time_limit", "interrupted", "running")
_HISTOGRAM_ROWS, _HISTOGRAM_BINS = 50_000, 60


def conclude(
    driver: Driver,
    inputs: Inputs,
    samples: int,
    claim: Claim,
    sight: Sight,
    test_set: Source | None,
    began: float,
) -> Result:
    """The result, the same on every rank. Collective. `solve_seconds` count from `began`."""
    node, team = driver.node, driver.node.team
    claim, worst = driver.measure(claim, sight)
    result = outline(driver, inputs, samples, claim, sight, worst)
    result = replace(result, solve_seconds=time.monotonic() - began)
    result = _with_risk(result, driver, inputs)
    average = driver.method.average()
    if average is not None and result.x is not None:
        result = replace(result, x_average=team.sum(average[: node.oracle.variables]) / team.size)
    if test_set is not None and claim.status in ("optimal", "round_limit"):
        margin = max(worst or 0.0, 0.0) if claim.status == "optimal" else 0.0
        tested = validate(node, test_set, sight.mean, margin, driver.options.delta)
        result = replace(result, validation=tested)
    result = replace(result, bytes_sent=int(team.sum(driver.network.bytes_sent)))
    return from_plain(team.share(to_plain(result)))


def outline(
    driver: Driver, inputs: Inputs, samples: int, claim: Claim, sight: Sight, worst: float | None
) -> Result:
    """What is known without asking the other ranks. `worst` is the largest f, if measured."""
    oracle, options, progress = driver.node.oracle, driver.options, driver.progress
    has_point = claim.status in _WITH_A_POINT and not sight.diverged
    reached = [math.nan] * 3
    if has_point:
        violation = math.nan if worst is None else max(worst, 0.0)
        reached = [oracle.objective(sight.mean), violation, sight.disagreement]
    rows = [*progress.reached, [driver.network.round - progress.began, *reached]]
    stages = tuple(
        Stage(kind.name, int(rounds), *(float(v) if math.isfinite(v) else None for v in numbers))
        for kind, (rounds, *numbers) in zip(driver.stages, rows, strict=False)
    )
    notices = inputs.notices
    if oracle.numerical:
        what = "constraint" if inputs.problem.subgradient is None else "objective"
        notice = f"No subgradient was given, so the {what} was differentiated numerically."
        hint = " If it has kinks, as a maximum does, giving one is far quicker."
        notices += (notice + hint * (claim.status in ("stalled", "round_limit", "time_limit")),)
    return Result(
        status=claim.status,
        method=options.method,
        samples=samples,
        ranks=driver.network.size,
        output=None,
        x=sight.mean[: oracle.variables].copy() if has_point else None,
        objective=stages[-1].objective,
        max_violation=stages[-1].max_violation,
        rounds=driver.network.round,
        solve_seconds=0.0,
        hdf5=None,
        stages=stages,
        risk=certificate.without_bound(options, "the run did not end optimal"),
        message=claim.message,
        problem=inputs.problem._traits.name,
        names=tuple(inputs.problem.names or ()),
        columns=inputs.columns,
        notices=notices,
    )


def _with_risk(result: Result, driver: Driver, inputs: Inputs) -> Result:
    """Add the scenarios that matter and the bounds. Collective; complete on rank 0 only."""
    node, verdict = driver.node, driver.verdict
    optimal = result.status == "optimal"
    table = verdict.support if verdict is not None and optimal else np.empty((0, 3))
    own: list[tuple[int, float | None]]
    own = [(int(row), float(weight)) for owner, row, weight in table if owner == node.rank]
    own += [(row, None) for row in driver.method.clashing.tolist()]
    parts = node.team.collect(
        [
            node.count,
            [(row, *inputs.source.locate(row), weight) for row, weight in own],
            [(row, *inputs.source.locate(row)) for row in node.working.discarded.tolist()],
        ]
    )
    with node.team.together():
        if node.rank == 0:
            result = _certified(result, driver, inputs, parts)
    return result


def _certified(result: Result, driver: Driver, inputs: Inputs, parts: list[Any]) -> Result:
    """`parts` has each node's number of scenarios, its support ones and its discarded ones."""
    node, options, verdict = driver.node, driver.options, driver.verdict
    support, discarded = (
        tuple(Scenario(owner, *row) for owner, part in enumerate(parts) for row in part[column])
        for column in (1, 2)
    )
    result = replace(result, support=support, discarded=discarded)
    if result.status != "optimal":
        return replace(result, risk=replace(result.risk, discarded=len(discarded)))

    given, local = inputs.drawn is None, inputs.problem._traits.local_size
    size = node.oracle.variables
    if verdict is None or not verdict.determined:
        reason = "the optimum may not be unique, and no fixed rule chose this one"
        advice = "" if driver.method.exact else "; --method auto breaks such ties"
        risk = certificate.without_bound(options, reason + advice, len(discarded))
    elif local is not None:
        counts, supports = [part[0] for part in parts], [len(part[1]) for part in parts]
        risk = certificate.certify_by_node(options, counts, local, supports, given)
    else:
        risk = certificate.certify(
            options, result.samples, size, len(support), len(discarded), given
        )
    tradeoff = tuple(
        Tradeoff(int(count), value, prior_epsilon(result.samples, options.delta, size, int(count)))
        for count, value in driver.method.tradeoff().tolist()
    )
    notices = result.notices
    if verdict is not None and verdict.margin > 10 * options.tol * abs(result.objective or 0.0):
        notices += (
            f"The objective is near zero for this problem's scale, so it is proved only to within "
            f"{verdict.margin:.1g}. If that is too coarse, centre the data or give a closer start.",
        )
    if len(discarded) < options.discard:
        notices += (
            f"Only {len(discarded)} of the {options.discard} scenarios asked for were given up: "
            "giving up more did not move the solution past them.",
        )
    return replace(result, risk=risk, tradeoff=tradeoff, notices=notices)


def histogram(node: Node, x: Array, samples: int) -> tuple[Array, Array] | None:
    """Bin edges and counts of each scenario's largest f, from an even sample. Collective."""
    indices = node.working.spread(math.ceil(node.count * min(1.0, _HISTOGRAM_ROWS / samples)))
    chunks = np.array_split(indices, 1 + len(indices) // node.working.block_size)
    values = np.concatenate([node.oracle.values(x, node.working.take(c)).max(1) for c in chunks])
    values = values[np.isfinite(values)]
    low, high = node.team.max([-values.min(initial=np.inf), values.max(initial=-np.inf)]) * [-1, 1]
    if not 1e-12 * abs(high) < high - low < np.inf:
        return None
    counts, edges = np.histogram(values, _HISTOGRAM_BINS, (low, high))
    return edges, node.team.sum(counts.astype(float))
