"""A user's f(θ, Q), of one value a scenario or the largest of several, and its subgradient."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.errors import InputError

Function = Callable[[Array, Array], Any]


def piece_values(function: Function, theta: Array, Q: Array) -> Array:
    """f as an array of shape (k,) or (k, r)."""
    values = np.asarray(function(theta, Q))
    if values.ndim not in (1, 2) or len(values) != len(Q):
        raise InputError(
            f"function returned shape {values.shape} for {len(Q)} scenarios. Return one value a "
            "scenario, or one row of values."
        )
    return values


def piece_slopes(subgradient: Function, theta: Array, Q: Array, variables: int) -> Array:
    """The subgradient in θ, followed by zeros for the other variables."""
    own = np.asarray(subgradient(theta, Q))
    if own.ndim not in (2, 3) or (len(own), own.shape[-1]) != (len(Q), len(theta)):
        raise InputError(
            f"subgradient returned shape {own.shape}. Return ({len(Q)}, {len(theta)}), or "
            f"({len(Q)}, r, {len(theta)}) for r values a scenario."
        )
    slopes = np.zeros((*own.shape[:-1], variables))
    slopes[..., : len(theta)] = own
    return slopes
