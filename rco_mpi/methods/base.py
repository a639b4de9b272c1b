"""What a method is: a state of plain arrays, and a step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..model.arrays import Array, Indices
from ..model.options import Options
from ..network.exchange import Network
from ..node.node import Node

if TYPE_CHECKING:
    from ..check.optimality import Evidence


@dataclass(frozen=True)
class Claim:
    """How a method believes the run has ended. The driver checks a claim of `optimal`."""

    status: str
    message: str = ""


class Method(ABC):
    """One node's part in a method.

    `state` is a dataclass with this node's point as `x`. Its fields are arrays, numbers, or
    dataclasses of those, and hold all that changes: the driver checkpoints it, with the node's
    working set and scales, and a run restored from them goes on bit for bit.

    A method uses `node.oracle`, `node.working`, `node.scales` and `network`. Its only global
    collective is `node.scales_at`.
    """

    name: ClassVar[str]
    needs_undirected: ClassVar[bool] = False
    bears_link_failure: ClassVar[bool] = True
    # A method that keeps one point for all nodes, and says itself when it is done. For the others
    # the driver watches the mean of the nodes' points.
    exact: ClassVar[bool] = False
    watch_every: ClassVar[int] = 20  # rounds; for a method that is not exact
    constants: ClassVar[tuple[str, ...]] = ()  # those of --step, --penalty and --beta that it uses
    bytes_per_scenario: ClassVar[int] = 0  # at least, beside the scenario itself
    shares_scenarios: ClassVar[bool] = False

    state: Any
    clashing: Indices = np.empty(0, np.int64)  # this node's scenarios in a proof of `infeasible`

    def __init__(self, node: Node, network: Network, options: Options, start: Array) -> None:
        self.node, self.network, self.options = node, network, options
        self.state = self.begin(start)

    @abstractmethod
    def begin(self, start: Array) -> Any:
        """The state at `start`, a point that all nodes share. It leaves node and network alone."""

    @abstractmethod
    def step(self) -> Claim | None:
        """Advance by `rounds_ahead()` rounds. A claim must be the same on every node."""

    def rounds_ahead(self) -> int:
        return 1

    def average(self) -> Array | None:
        """This node's step-weighted average of its points, where the method keeps one."""
        return None

    def tradeoff(self) -> Array:
        """On node 0, a row (scenarios given up, objective) for each optimum while discarding."""
        return np.empty((0, 2))

    def evidence(self, x: Array) -> Evidence | None:
        """On node 0, cuts as seen from x that may spare the check from finding its own."""
        return None

    def rejected(self) -> Claim | None:
        """Hear that the check refused the claim of `optimal`; return a claim to give up."""
        return None
