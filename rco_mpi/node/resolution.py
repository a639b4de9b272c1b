"""How finely a model's values can be trusted."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.numerics import EPS, wiggle
from ..model.oracle import Oracle
from ..model.team import Team

# In units. Rounding that swallows a short step shows on a longer one.
_LENGTHS = (1e-7, 1e-4, 1e-2, 1.0)
_EXACT, _NUMERICAL = (1e-10, 0.0), (1e-12, 1e-7)  # the error allowed: in units, and of the step


def resolves(oracle: Oracle, team: Team, rows: Array, x: Array, coarse: Array, fine: Array) -> bool:
    """Whether some constraint is tight in the coarse units, and all such rise as their slopes say
    a convex function must, to well within the fine units' tolerance. Collective."""

    def at(point: Array) -> tuple[Array, Array]:
        values, slopes = oracle.fixed(point)
        own = oracle.gradients(point, rows).reshape(-1, oracle.size)
        return np.append(values, oracle.values(point, rows)), np.vstack([slopes, own])

    with oracle.stepping_by(fine):
        values, slopes = at(x)
        sizes = (np.abs(slopes) * coarse).max(axis=1)
        tight, far_off = values >= -1e-2 * sizes, (values > sizes).any()
        tight[: oracle.linear_count] &= values[: oracle.linear_count] != 0
        follows, (margin, share) = np.ones_like(tight), _NUMERICAL if oracle.numerical else _EXACT
        for number, length in enumerate(_LENGTHS):
            step = np.maximum(length * fine, 1e-13 * np.abs(x)) * wiggle(oracle.size, 4 + number)
            step[(x + 2 * step < oracle.lower) | (x + 2 * step > oracle.upper)] *= -1
            near, far = (np.clip(x + k * step, oracle.lower, oracle.upper) for k in (1, 2))
            (first, first_slopes), (second, second_slopes) = at(near), at(far)
            steepest, way = np.maximum(np.abs(first_slopes), np.abs(second_slopes)), far - near
            leeway = steepest @ (margin * fine + share * np.abs(way) + 16 * EPS * np.abs(x))
            rise = second - first
            follows &= (first_slopes @ way - leeway <= rise) & (
                rise <= second_slopes @ way + leeway
            )
    # With a violation of many units x is not there yet, and has no use for finer ones.
    any_tight, any_against = team.max(
        [float(tight.any()), float(far_off or not follows[tight].all())]
    )
    return bool(any_tight and not any_against)
