"""How finely a model's values can be trusted."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.numerics import wiggle
from ..model.oracle import Oracle
from ..model.team import Team


def resolves(oracle: Oracle, team: Team, rows: Array, x: Array, coarse: Array, fine: Array) -> bool:
    """Whether some constraint is tight in the coarse units, and all such follow their slopes over
    a step as short as the fine units' tolerance. Collective."""

    def at(point: Array) -> tuple[Array, Array]:
        values, slopes = oracle.fixed(point)
        own = oracle.gradients(point, rows).reshape(-1, oracle.size)
        return np.append(values, oracle.values(point, rows)), np.vstack([slopes, own])

    with oracle.stepping_by(fine):
        values, slopes = at(x)
        sizes = (np.abs(slopes) * coarse).max(axis=1)
        tight, far_off = values >= -1e-2 * sizes, (values > sizes).any()
        tight[: oracle.linear_count] &= values[: oracle.linear_count] != 0
        step = np.maximum((1e-12 if oracle.numerical else 1e-9) * fine, 1e-13 * np.abs(x))
        step = step * wiggle(oracle.size, 4)
        # Inwards at a bound, and off x, since an optimum sits on kinks.
        step[(x + 2 * step < oracle.lower) | (x + 2 * step > oracle.upper)] *= -1
        follows = ~tight
        for length in (1.0, 0.3):
            near, far = (np.clip(x + k * length * step, oracle.lower, oracle.upper) for k in (1, 2))
            rise, slopes = at(far)[0] - at(near)[0], at((near + far) / 2)[1]
            way = far - near
            follows |= np.abs(rise - slopes @ way) <= 0.1 * np.abs(slopes) @ np.abs(way)
    # With a violation of many units x is not there yet, and has no use for finer ones.
    any_tight, any_against = team.max([float(tight.any()), float(far_off or not follows.all())])
    return bool(any_tight and not any_against)
