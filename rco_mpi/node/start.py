"""The point where all nodes begin."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model.arrays import Array, as_array
from ..model.errors import InputError
from ..model.oracle import Oracle
from ..model.team import Team
from ..model.wording import brief


def starting_point(oracle: Oracle, wanted: Any, team: Team) -> Array:
    """Rank 0's `wanted`, or the origin, put into the domain. Collective."""
    with team.together():
        point = np.zeros(oracle.variables) if wanted is None else as_array(wanted, "start", 1)
        if len(point) != oracle.variables:
            raise InputError(
                f"start has {len(point)} entries for {oracle.variables} variables. Give one each."
            )
        point = oracle.project(point)
        rows = oracle.equalities[:, : oracle.variables]
        if len(rows):  # exactly, since steps only keep the equalities as well as they find them
            lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
            misses = (oracle.targets - rows @ point) / lengths
            point = point + np.linalg.lstsq(rows / lengths[:, None], misses)[0]
        point = np.clip(oracle.lift(point), oracle.lower, oracle.upper)
        if not np.isfinite(point).all():
            raise InputError(
                f"The objective is {point[-1]} at the starting point {brief(point[:-1])}. It must "
                "be finite on the whole domain: mend it, or narrow the domain."
            )
    start: Array = team.broadcast(point)
    return start
