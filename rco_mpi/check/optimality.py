"""The one check behind the word `optimal`. It reads x, and never moves it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..model.arrays import Array
from ..network.exchange import Network
from ..node.audit import audit
from ..node.cuts import FIXED, Cuts, keys, totals
from ..node.lagrangian import Lagrangian, announce_active
from ..node.node import Node
from ..node.report import Reporter
from ..node.scales import Scales
from .feasibility import violation
from .proof import Frame, Proof

_NO_ACTIVE = np.empty((0, 4))
_WORTH_PROBING = 1e-3  # a residual above this is too far from an optimum for probes to help


@dataclass(frozen=True)
class Evidence:
    """Cuts, as seen from the point to check. `tie_broken`: the point obeys the tie-break rule."""

    cuts: Cuts
    tie_broken: bool


@dataclass(frozen=True)
class Verdict:
    """The same on every node.

    worst: the largest f over all scenarios kept.
    excess, error: the worst violation and the proof's error, as multiples of what is allowed.
    determined: x is the only optimum, or the one that the tie-break rule picks.
    support: a row (node, scenario, multiplier) for each scenario that may hold x in place.
    margin: the error in the objective that the tolerance allowed, in the user's units.
    """

    scales: Scales
    worst: float
    excess: float
    error: float = np.inf
    determined: bool = False
    support: Array = field(default_factory=lambda: np.empty((0, 3)))
    margin: float = 0.0

    @property
    def optimal(self) -> bool:
        return self.excess <= 1 and self.error <= 1


def check(node: Node, network: Network, x: Array, tol: float, evidence: Evidence | None) -> Verdict:
    """Whether x is feasible for every scenario kept, and provably optimal. Collective.

    Cuts travel along the graph, as a method's do. The node's working set is renewed at x.
    """
    team, oracle = node.team, node.oracle
    node.adopt(node.scales_at(x))
    worst, over = team.max(violation(node, x, tol))
    team.check()
    if not over <= 1:
        return Verdict(node.scales, worst, over)

    with network.off_the_count():
        reporter = Reporter(node)
        message = network.gather(reporter.write(x, _NO_ACTIVE), reporter.merge)
        cuts = reporter.read(message, x).cuts if node.rank == 0 else Cuts.none(oracle.size)
        cuts = cuts + evidence.cuts if evidence is not None else cuts
        frame = Frame(oracle, node.scales, x, oracle.cost, cuts, None)
        proof = frame.optimality(tol)
        multipliers = frame.in_user_units(proof.multipliers)
        tie_broken = evidence is not None and evidence.tie_broken
        reach = min(1.0, frame.allowed_gap(tol) / max(proof.residual, 1e-300) / len(x) ** 0.5)
        active, (error, residual, reach, determined) = announce_active(
            network, len(x), totals(cuts.names, multipliers),
            [proof.error, proof.residual, reach, tie_broken],
        )  # fmt: skip
        lagrangian = Lagrangian(node, active)
        if error > 1 and residual < _WORTH_PROBING:
            error = _with_probes(node, network, frame, lagrangian, reach, tol).error
        if team.broadcast(error) <= 1 and not determined:
            curvature = _sum(network, lagrangian.curvature(x))
            determined = not frame.flat_directions(proof.multipliers, curvature).size

    if len(lagrangian.indices) or node.rank == 0:
        audit(node, x, lagrangian.indices, node.working.rows[lagrangian.positions])
    team.check()
    margin = frame.allowed_gap(tol) * frame.cost_length
    error, determined, support = team.share(
        [float(error), bool(determined), _support(frame, proof, tol).tolist()]
    )
    return Verdict(
        node.scales, worst, over, error, determined, np.reshape(support, (-1, 3)), margin
    )


def _with_probes(
    node: Node, network: Network, frame: Frame, lagrangian: Lagrangian, reach: float, tol: float
) -> Proof:
    """Try again with cuts of the Lagrangian from all round x.

    On a curved constraint, cuts made at x alone prove nothing unless x is exact to rounding.
    """
    oracle, x = node.oracle, frame.x
    steps = reach * node.scales.basis.T
    points = np.array([oracle.project(x + step) for step in (*steps, *-steps)])
    made = _sum(network, lagrangian.cuts(x, points))
    made = made[np.isfinite(made).all(axis=1)]
    probes = Cuts.of(np.full((len(made), 3), FIXED), made[:, 0], made[:, 1:])
    return Frame(oracle, node.scales, x, oracle.cost, frame.cuts + probes, None).optimality(tol)


def _sum(network: Network, own: Array) -> Array:
    if not own.size:
        return own
    return network.gather(own.ravel(), lambda parts: parts.sum(axis=0)).reshape(own.shape)


def _support(frame: Frame, proof: Proof, tol: float) -> Array:
    """The scenarios that are active or carry weight: a few too many rather than one too few."""
    names = frame.cuts.names * [1, 1, 0]
    tight = frame.moving & (frame.values >= -10 * frame.allowed(tol))
    holding = (tight | (proof.multipliers > 1e-5)) & (names[:, 0] != FIXED)
    _, first, group = np.unique(keys(names[holding]), return_index=True, return_inverse=True)
    multipliers = np.bincount(group, frame.in_user_units(proof.multipliers)[holding], len(first))
    support = np.column_stack([names[holding][first, :2], multipliers])
    return support[np.argsort(-multipliers, kind="stable")]
