"""What node 0 asks of all nodes, and how each answers."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...check.proof import allowance
from ...model.arrays import Array
from ...node.node import Node
from ...node.report import Reporter
from ..base import Claim


class Ending(IntEnum):
    NOT_YET = 0
    OPTIMAL = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NOT_ATTAINED = 4
    STUCK = 5


CLAIMS = {
    Ending.NOT_YET: None,
    Ending.OPTIMAL: Claim("optimal"),
    Ending.INFEASIBLE: Claim(
        "infeasible",
        "No point of the domain satisfies all the scenarios: some of them contradict each other "
        "or the domain. Relax the constraint, or widen the domain.",
    ),
    Ending.UNBOUNDED: Claim(
        "unbounded",
        "The objective falls without limit over feasible points. Bound the domain, or add "
        "scenarios.",
    ),
    Ending.NOT_ATTAINED: Claim(
        "stalled",
        "The iterates run off to infinity while the objective levels out, so the optimum is "
        "probably not attained. Bound the domain.",
    ),
    Ending.STUCK: Claim(
        "stalled",
        "No further progress is possible at this precision. The model may be noisy, or have no "
        "strictly feasible point. Give an exact subgradient, or raise --tol.",
    ),
}


@dataclass
class Order:
    """Report on x, after doing what the other fields ask.

    rescale: measure the scales at x, perhaps `closely`.
    stride: sweep one block in so many; 0 for no sweep.
    drop_owner, drop_scenario: give this scenario up. recall: take back those given up that are
    satisfied with more than this much of their allowance to spare; NaN for none.
    """

    x: Array
    ending: int = Ending.NOT_YET
    rescale: bool = False
    stride: int = 0
    drop_owner: int = -1
    drop_scenario: int = -1
    recall: float = np.nan
    closely: bool = False

    def numbers(self) -> Array:
        return np.append(list(vars(self).values())[1:], self.x)

    @classmethod
    def read(cls, numbers: Array) -> Order:
        ending, rescale, stride, owner, scenario = map(int, numbers[:5])
        x, recall, closely = numbers[7:].copy(), numbers[5], bool(numbers[6])
        return cls(x, ending, bool(rescale), stride, owner, scenario, recall, closely)


def intake(node: Node) -> int:
    """How many scenarios a sweep admits. More of them cost little, and save whole sweeps."""
    return max(20 * node.oracle.size, min(node.largest // 200, 8000))


def obey(node: Node, reporter: Reporter, order: Order, active: Array, tol: float) -> Array:
    """Carry out an order, and return this node's report. A `rescale` is collective."""
    working, x, tallies = node.working, order.x, (0, 0)
    if order.rescale:
        node.adopt(node.scales_at(x, closely=order.closely))
    if order.drop_owner == node.rank:
        working.set_aside(np.append(working.discarded, order.drop_scenario))
    if not np.isnan(order.recall) and len(working.discarded):
        rows = working.take(working.discarded)
        allowed = allowance(node.oracle.gradients(x, rows), x, node.scales, tol)
        values = working.evaluate(x, rows, working.discarded)
        back = (values <= -order.recall * allowed).all(axis=1)
        tallies = int((~back).sum()), int((values > allowed).any(axis=1).sum())
        if back.any():
            returning = working.discarded[back]
            working.set_aside(working.discarded[~back])
            working.admit(returning, rows[back])
    if order.stride:
        keep = active[active[:, 0] == node.rank, 1].astype(np.int64)
        working.sweep(x, intake(node), keep, order.stride)
    return reporter.write(x, active, tallies)
