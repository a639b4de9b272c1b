"""The paper's Example 4: the worst expectation over all distributions with two given moments."""

from typing import Any

import numpy as np

from ..model.arrays import Array, as_array
from ..model.domains import Domain
from ..model.errors import InputError
from ..model.problem import Problem, Traits
from .parameters import (
    free,
    number,
    numbered,
    refuse_unused,
    require_functions,
    require_sampler,
    semidefinite,
    sized_domain,
    triangle,
    vector,
)
from .pieces import Function, piece_slopes, piece_values

_FARTHEST = 1e5  # E qq' holds the variance to 1e-16 times the square of this


def moments(
    *,
    function: Function | None = None,
    subgradient: Function | None = None,
    size: int | None = None,
    domain: Domain | None = None,
    mean: Any = None,
    std: Any = None,
    covariance: Any = None,
    lower: Any = None,
    upper: Any = None,
    sample: Any = None,
    overage: float | None = None,
    underage: float | None = None,
) -> Problem:
    """Minimise the worst expected cost, knowing two moments of q (the paper's Example 4).

    Minimise α + μ'β + <Ω, E qq'> subject to f(θ, q) <= α + q'β + q'Ωq. x is (θ, α, β, and Ω's
    upper triangle row by row), and a scenario is q. It is bounded once some distribution on the
    scenarios has these moments.

    function: ``f(theta, Q)``, of shape (k,), or (k, r) for the largest of r pieces.
    subgradient: its subgradient in θ, (k, size) or (k, r, size); numerical by default.
    size, domain: the length of θ, and the set it lies in.
    mean, and std or covariance: the moments of q; `std` means uncorrelated entries.
    lower, upper, or sample: q's support. It is a box, by default 3 standard deviations either
        side of the mean, or whatever `sample` draws.
    overage, underage: without `function`, f is the newsvendor's cost of ordering θ for a demand
        q, max(overage (θ - q), underage (q - θ)): by default 1 and 4, mean 100 and std 20.
    """
    require_functions(function=function, subgradient=subgradient)
    require_sampler(sample)
    if function is None:
        refuse_unused("without function", subgradient=subgradient)
        function, subgradient = _newsvendor(overage, underage)
        mean = as_array(100 if mean is None else mean, "mean", 1)
        std = 20 if std is None and covariance is None else std
        own_domain, n = sized_domain(domain, size, 1)
        if len(mean) != 1 or n != 1:
            raise InputError("The newsvendor has one order and one demand. Give function for more.")
    else:
        refuse_unused("beside function", overage=overage, underage=underage)
        own_domain, n = sized_domain(domain, size)
    mean, covariance = _moments(mean, std, covariance)
    if (np.abs(mean) > _FARTHEST * np.sqrt(np.diag(covariance))).any():
        raise InputError(
            f"mean is over {_FARTHEST:,.0f} standard deviations from zero, so rounding would hide "
            "the variance. Subtract the mean from q and add it back in your function or answer."
        )
    if sample is None:
        sample = _box_sampler(mean, np.diag(covariance), lower, upper)
    else:
        refuse_unused("beside sample", lower=lower, upper=upper)
    width = len(mean)
    rows, columns = np.triu_indices(width)
    repeats = np.where(rows == columns, 1.0, 2.0)  # an entry off the diagonal stands for two
    second = (covariance + np.outer(mean, mean))[rows, columns] * repeats
    cost = np.concatenate([np.zeros(n), [1.0], mean, second])

    def constraint(x: Array, Q: Array) -> Array:
        omega = np.zeros((width, width))
        omega[rows, columns] = x[n + 1 + width :] * repeats
        majorant = np.einsum("ki,ki->k", Q @ omega + x[n + 1 : n + 1 + width], Q) + x[n]
        excess: Array = (piece_values(function, x[:n], Q).T - majorant).T
        return excess

    def slopes(x: Array, Q: Array) -> Array:
        assert subgradient is not None
        padded = piece_slopes(subgradient, x[:n], Q, len(cost))
        monomials = np.column_stack([np.ones(len(Q)), Q, Q[:, rows] * Q[:, columns] * repeats])
        padded[..., n:] = -(monomials if padded.ndim == 2 else monomials[:, None])
        return padded

    return Problem(
        cost=cost,
        constraint=constraint,
        subgradient=None if subgradient is None else slopes,
        sample=sample,
        domain=None if domain is None else own_domain * free(len(cost) - n),
        names=[*numbered("theta", n), "alpha", *numbered("beta", width), *triangle("Omega", width)],
        _traits=Traits(name="moments", width=width),
    )


def _newsvendor(overage: Any, underage: Any) -> tuple[Function, Function]:
    over = 1.0 if overage is None else number(overage, "overage")
    under = 4.0 if underage is None else number(underage, "underage")
    rates = np.array([[over], [-under]])
    return (
        lambda theta, Q: (rates * (theta[0] - Q[:, 0])).T,
        lambda theta, Q: np.broadcast_to(rates, (len(Q), 2, 1)),
    )


def _moments(mean: Any, std: Any, covariance: Any) -> tuple[Array, Array]:
    if mean is None or (std is None) == (covariance is None):
        raise InputError("moments needs q's mean, and either its std or its covariance.")
    mean = as_array(mean, "mean", 1)
    if std is not None:
        deviations = vector(std, "std", len(mean))
        if (deviations <= 0).any():
            raise InputError("std must be positive. Leave what is certain out of q.")
        return mean, np.diag(deviations**2)
    covariance = semidefinite(covariance, "covariance", len(mean))
    if (np.diag(covariance) == 0).any():
        raise InputError("covariance has a zero on its diagonal. Leave what is certain out of q.")
    return mean, covariance


def _box_sampler(mean: Array, variances: Array, lower: Any, upper: Any) -> Any:
    reach = 3 * np.sqrt(variances)
    low = mean - reach if lower is None else vector(lower, "lower", len(mean))
    high = mean + reach if upper is None else vector(upper, "upper", len(mean))
    # The Bhatia-Davis inequality: no distribution on an interval has a larger variance.
    if ((low >= high) | (variances >= (high - mean) * (mean - low))).any():
        raise InputError(
            "No distribution between lower and upper has this mean and variance, so the problem "
            "is unbounded. Widen them until (upper - mean) * (mean - lower) exceeds the variance."
        )
    return lambda rng, count: rng.uniform(low, high, (count, len(mean)))
