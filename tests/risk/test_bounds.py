"""The bounds against published values, and against binomial sums in 60-digit decimals."""

import decimal
import math
from decimal import Decimal

import numpy as np
import pytest
from scipy.stats import binomtest

from rco_mpi import InputError
from rco_mpi.risk import bounds


@pytest.fixture(autouse=True)
def long_decimals():
    with decimal.localcontext(prec=60, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX):
        yield


def binomial(count, trials, p):
    """P(X = count), P(X <= count) and P(X > count), term by term."""
    p = Decimal(p)
    term = total = (1 - p) ** trials
    for i in range(count):
        term *= (trials - i) * p / ((i + 1) * (1 - p))
        total += term
    if total < 0.99:
        return term, total, 1 - total
    later, above = term, Decimal(0)
    while count < trials and later > above * Decimal("1e-40"):
        later *= (trials - count) * p / ((count + 1) * (1 - p))
        above, count = above + later, count + 1
    return term, total, above


def exact_delta(samples, epsilon, variables, discarded):
    most = variables + discarded - 1
    return math.comb(most, discarded) * binomial(most, samples, epsilon)[1]


def changes_sign_at(root, function):
    return function(root * (1 - 1e-9)) * function(root * (1 + 1e-9)) < 0


@pytest.mark.parametrize(
    ("epsilon", "samples"), [(0.1, 285), (0.05, 581), (0.025, 1171), (0.01, 2942), (0.001, 29513)]
)
def test_published_sample_sizes(epsilon, samples):
    assert bounds.sample_size(epsilon, 1e-5, 10) == samples


def test_published_prior_risk():
    assert bounds.prior_epsilon(1500, 1e-6, 30) == pytest.approx(0.0418789946, abs=1e-10)


def test_the_papers_closed_form():
    assert bounds.closed_form_size(0.001, 1e-6, 32) == 70898
    assert bounds.closed_form_size(0.002, 1e-4, 3) == 8868


@pytest.mark.parametrize(
    ("samples", "support", "epsilon"),
    [(1500, 10, 0.025753450), (500, 7, 0.064911339), (150, 34, 0.444342148)],
)
def test_published_posterior_risks(samples, support, epsilon):
    assert bounds.posterior_epsilon(samples, support, 1e-6) == pytest.approx(epsilon, abs=1e-9)


def test_the_risk_of_the_papers_experiment():
    assert bounds.posterior_epsilon(10_000, 3, 1e-4) == pytest.approx(0.0019232, abs=5e-8)


@pytest.mark.parametrize(
    ("samples", "support", "delta", "interval"),
    [
        (100, 2, 1e-6, (0, 0.2085)),
        (500, 7, 1e-6, (0, 0.0666)),
        (1255, 3, 1e-6, (0, 0.0203)),
        (150, 34, 1e-6, (0.0791, 0.4496)),
        (9, 4, 0.1, (0.0873, 0.8401)),
    ],
)
def test_published_intervals(samples, support, delta, interval):
    assert bounds.two_sided(samples, support, delta) == pytest.approx(interval, abs=5e-5)


@pytest.mark.parametrize(
    ("discarded", "epsilon"), [(0, 0.01691), (10, 0.03111), (30, 0.05073), (50, 0.06751)]
)
def test_published_risks_after_discarding(discarded, epsilon):
    assert bounds.prior_epsilon(2000, 1e-10, 5, discarded) == pytest.approx(epsilon, abs=5e-6)


@pytest.mark.parametrize(("violations", "samples"), [(0, 1), (1, 1), (0, 500), (7, 500), (40, 40)])
@pytest.mark.parametrize("delta", [0.5, 0.05, 1e-6])
def test_clopper_pearson_agrees_with_scipy(violations, samples, delta):
    interval = binomtest(violations, samples).proportion_ci(1 - delta)
    assert bounds.clopper_pearson(violations, samples, delta) == pytest.approx(interval, abs=1e-9)


EXTREMES = pytest.mark.parametrize(
    ("samples", "count", "delta"),
    [
        (10**10, 10**4, 1e-15),
        (10**10, 1, 1e-15),
        (10**10, 40, 0.9),
        (10**9 + 7, 30, 1e-6),
        (10**14, 300, 1e-100),
        (30_000, 10**4, 1e-15),
        (12, 3, 0.3),
    ],
)


@EXTREMES
@pytest.mark.parametrize("discarding", [False, True])
def test_prior_bounds_at_the_extremes(samples, count, delta, discarding):
    discarded = count // 3 + 1 if discarding else 0
    epsilon = bounds.prior_epsilon(samples, delta, count, discarded)
    assert changes_sign_at(
        epsilon, lambda risk: exact_delta(samples, risk, count, discarded) - Decimal(delta)
    )
    assert bounds.prior_delta(samples, epsilon, count, discarded) == pytest.approx(
        float(exact_delta(samples, epsilon, count, discarded)), rel=1e-8, abs=0
    )


@pytest.mark.parametrize(
    "case", [(1.1e-6, 1e-15, 10**4, 0), (4e-9, 1e-15, 1, 0), (1e-5, 1e-15, 10**4, 2000)]
)
def test_the_sample_size_is_the_least_that_will_do(case):
    epsilon, delta, *counts = case
    samples = bounds.sample_size(*case)
    assert exact_delta(samples, epsilon, *counts) <= delta
    assert exact_delta(samples - 1, epsilon, *counts) > delta


@EXTREMES
def test_posterior_bounds_at_the_extremes(samples, count, delta):
    level = Decimal(delta)

    def one_sided(risk):
        exactly, _, above = binomial(count, samples, risk)
        return level * above - Decimal(risk) * samples * exactly

    def two_sided(risk):
        exactly, _, above = binomial(count, samples, risk)
        tails = level / 3 * above + level / 6 * binomial(count, 4 * samples + 1, risk)[2]
        return tails - (samples + level / 6) * Decimal(risk) * exactly

    assert changes_sign_at(bounds.posterior_epsilon(samples, count, delta), one_sided)
    low, high = bounds.two_sided(samples, count, delta)
    assert low < count / samples < high
    assert changes_sign_at(high, two_sided)
    assert changes_sign_at(low, two_sided) if low else two_sided(1e-30) < 0


@EXTREMES
def test_clopper_pearson_at_the_extremes(samples, count, delta):
    low, high = bounds.clopper_pearson(count, samples, delta)
    half = Decimal(delta) / 2
    assert changes_sign_at(low, lambda p: binomial(count - 1, samples, p)[2] - half)
    assert changes_sign_at(high, lambda p: binomial(count, samples, p)[1] - half)


def test_too_few_scenarios_promise_nothing():
    assert bounds.prior_epsilon(4, 1e-6, 5) == bounds.prior_epsilon(9, 1e-6, 5, 5) == 1
    assert bounds.prior_delta(4, 0.5, 5) == 1
    assert bounds.posterior_epsilon(7, 7, 1e-6) == bounds.two_sided(7, 7, 1e-6)[1] == 1
    assert bounds.two_sided(0, 0, 0.1) == bounds.clopper_pearson(0, 0, 0.1) == (0, 1)


def test_bounds_are_ordered_on_random_sizes():
    rng = np.random.default_rng(0)
    for _ in range(200):
        samples = int(10 ** rng.uniform(0, 10))
        count = int((samples + 1) ** rng.random()) - 1
        delta = 10 ** -rng.uniform(0.5, 15)
        epsilon = bounds.posterior_epsilon(samples, count, delta)
        assert count / samples < epsilon <= bounds.posterior_epsilon(samples, count + 1, delta) <= 1
        assert bounds.prior_epsilon(samples, delta, max(count, 1)) <= epsilon
        low, high = bounds.two_sided(samples, count, delta)
        assert 0 <= low <= count / samples < epsilon <= high <= 1


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (bounds.sample_size, (0, 0.1, 3), "epsilon is 0"),
        (bounds.sample_size, (0.1, math.nan, 3), "delta is nan"),
        (bounds.sample_size, (1e-200, 0.1, 3), "Raise epsilon"),
        (bounds.prior_epsilon, (10, 0.1, 0), "variables is 0"),
        (bounds.prior_delta, (10.5, 0.1, 2), "whole number"),
        (bounds.posterior_epsilon, (10, 11, 0.1), "cannot exceed"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
