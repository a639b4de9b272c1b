"""Turn options into parts, run the driver, and write down what it found."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ..methods import stages_for
from ..methods.base import Method
from ..model.errors import InputError
from ..model.options import Options
from ..model.oracle import Oracle
from ..model.problem import Problem
from ..model.record import Checkpoint, Header
from ..model.result import Result, from_plain, to_plain
from ..model.team import Team
from ..network.exchange import Network
from ..node.node import Node
from ..node.start import starting_point
from . import conclusion, identity, inputs, memory, validation
from .loop import Driver
from .recorder import LAYOUT, Hooks, Recorder
from .threads import capped_threads

if TYPE_CHECKING:
    from ..store.writer import ResultFile

# Options that shape the nodes' states. If one has changed, a run resumes from the mean point.
_SHAPING = ("graph", "directed", "link_probability", "seed", "discard", "step", "penalty", "beta")


@dataclass(frozen=True)
class Request:
    """`write`: keep a result file even if the options name none."""

    problem: Problem
    options: Options
    scenarios: Any = None
    validate: Any = None
    start: Any = None
    write: bool = False


def run(request: Request, team: Team, hooks: Hooks, launched: float) -> Result:
    """Collective. Every rank returns the same result, or raises the same error."""
    options = request.options
    stages = _agree(request, team)
    with ExitStack() as stack, np.errstate(all="ignore"):
        file = None
        if request.write or options.output is not None:
            from ..store.writer import ResultFile

            opening = {"resume": options.resume, "overwrite": options.overwrite}
            file = stack.enter_context(ResultFile(team, options.output, **opening))
        if team.rank == 0:  # the only rank that needs it; loaded now, so that its BLAS is capped
            import_module("scipy.optimize")
        stack.enter_context(capped_threads())
        network = stack.enter_context(closing(Network(team, options)))
        return _solve(request, team, network, stages, file, hooks, launched)


def _agree(request: Request, team: Team) -> tuple[type[Method], ...]:
    """Refuse what can be refused before any work. Ranks that disagreed would wait for ever."""
    options = request.options
    with team.together():
        if not isinstance(request.problem, Problem):
            raise InputError(f"The problem is a {type(request.problem).__name__}. Give a Problem.")
        stages = stages_for(options)
        if options.shares is not None and len(options.shares) != team.size:
            raise InputError(
                f"--shares has {len(options.shares)} entries for {team.size} ranks. Give one each."
            )
        if request.scenarios is not None and options.samples is not None:
            raise InputError("--samples and --scenarios contradict. Give one of them.")
    shared = {k: v for k, v in asdict(options).items() if k not in ("memory", "output")}
    shared["output"] = options.output is None
    for name in ("scenarios", "validate"):
        value = getattr(request, name)
        path = isinstance(value, str) or hasattr(value, "__fspath__")
        shared[name] = "file" if path else "rows" if hasattr(value, "__len__") else value
    prints = np.array([identity.digest(value) for value in shared.values()])
    highest, lowest = team.max([prints, -prints]) * [[1], [-1]]
    if (highest != lowest).any():
        name = list(shared)[int((highest != lowest).argmax())]
        raise InputError(f"The ranks were given different values of {name}. Give all the same.")
    return stages


def _solve(
    request: Request,
    team: Team,
    network: Network,
    stages: tuple[type[Method], ...],
    file: ResultFile | None,
    hooks: Hooks,
    launched: float,
) -> Result:
    options, share = request.options, memory.available(team)
    given = inputs.gather(request.problem, request.scenarios, options, team, share)
    counts = team.allgather(given.source.count)
    samples = int(counts.sum())
    _refuse_impossible(given, options, stages, samples, team, share)
    notices: tuple[str, ...] = file.notices if file else ()
    test_set = None
    if request.validate is not None:
        test_set, more = validation.scenarios(
            request.validate, request.problem, given, options, team, share
        )
        notices += more
    given = replace(given, notices=given.notices + notices)
    oracle = Oracle(given.problem, team)
    prints = identity.of_run(oracle, given.source, given.drawn, team) if file else {}
    layout = identity.digest(counts.tolist(), [getattr(options, name) for name in _SHAPING])

    began = time.monotonic()
    node = Node(oracle, given.source, team, starting_point(oracle, request.start, team))
    pause = time.monotonic()
    saved = file.begin(_header(request, given, counts, stages, network, prints)) if file else None
    began += time.monotonic() - pause
    driver = _driver(node, network, stages, options, saved, layout)
    recorder = Recorder(file, hooks, given, samples, layout)
    claim, sight = driver.run(recorder, launched)

    last = recorder.checkpoint(driver, sight) if file else None
    if claim.status in ("interrupted", "time_limit"):  # the rest may take longer than is left
        recorder.save(driver, sight)
    claim, worst = driver.measure(claim, sight)
    result = conclusion.outline(driver, given, samples, claim, sight, worst)
    result = replace(result, solve_seconds=time.monotonic() - began)
    result = conclusion.with_risk(result, driver, given)
    average = driver.method.average()
    if average is not None and result.x is not None:
        result = replace(result, x_average=team.sum(average[: oracle.variables]) / team.size)
    if test_set is not None and claim.status in ("optimal", "round_limit"):
        margin = max(worst or 0.0, 0.0) if claim.status == "optimal" else 0.0
        tested = validation.validate(node, test_set, sight.mean, margin, options.delta)
        result = replace(result, validation=tested)
    result = replace(result, bytes_sent=int(team.sum(network.bytes_sent)))
    if file is not None:
        result = replace(result, output=file.path, hdf5=file.mode)
    result = from_plain(team.share(to_plain(result)))
    histogram = None
    if file is not None and result.x is not None:
        histogram = conclusion.histogram(node, sight.mean, samples)
    team.check()
    if file is not None:
        file.finish(result, histogram, last)
    return result


def _refuse_impossible(
    given: inputs.Inputs,
    options: Options,
    stages: tuple[type[Method], ...],
    samples: int,
    team: Team,
    share: int,
) -> None:
    if options.discard >= samples:
        raise InputError(
            f"--discard {options.discard} leaves none of {samples} scenarios. Lower it."
        )
    if options.discard and given.problem._traits.local_size is not None:
        raise InputError(
            "--discard has no risk bound where each node has its own distribution. Leave it out."
        )
    if given.problem._traits.local_size is not None and stages[0].shares_scenarios:
        raise InputError(
            f"{options.method} passes scenarios on, and here no node knows another's function. "
            "Use --method auto."
        )
    with team.together():
        needed = max(kind.bytes_per_scenario for kind in stages) * given.source.count
        remedy = "Use fewer scenarios, more machines, or leave out --textbook."
        memory.require(needed, share, "A multiplier for every scenario", remedy)


def _driver(
    node: Node,
    network: Network,
    stages: tuple[type[Method], ...],
    options: Options,
    saved: Checkpoint | None,
    layout: int,
) -> Driver:
    if saved is None:
        return Driver(node, network, stages, options)
    network.round = saved.round
    if saved.state.get(LAYOUT) == layout:
        driver = Driver(node, network, stages, options)
        driver.restore(saved.state)
        return driver
    if np.isfinite(saved.x).all():
        oracle, team = node.oracle, node.team
        node = Node(oracle, node.working.source, team, starting_point(oracle, saved.x, team))
    return Driver(node, network, stages, options)


def _header(
    request: Request,
    given: inputs.Inputs,
    counts: Any,
    stages: tuple[type[Method], ...],
    network: Network,
    prints: dict[str, str],
) -> Header:
    options, problem = request.options, given.problem
    recorded = asdict(options)
    for name in ("scenarios", "validate"):
        value = getattr(request, name)
        recorded[name] = value and str(value) if np.ndim(value) == 0 else "array"
    method = "+".join(kind.name for kind in stages) + " textbook" * options.textbook
    return Header(
        options=recorded,
        identity={**prints, "method": method},
        problem=problem._traits.name,
        names=tuple(problem.names or ()),
        columns=given.columns,
        samples=int(counts.sum()),
        counts=counts,
        stages=tuple(kind.name for kind in stages),
        variables=len(problem.cost),
        directed=options.directed,
        sources=network.sources,
        weights=network.weights,
    )
