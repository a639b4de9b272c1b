"""Bounds on the risk V(x) = P{f(x, q) > 0} of a scenario solution.

Each holds with confidence 1 - delta, for independent scenarios from one distribution and an
exactly solved problem whose solution is unique or picked by a fixed rule. Below, X is
Binomial(N, ε), N is `samples`, n is `variables` and r is `discarded`. Tails are kept as
logarithms: with discarding they fall far below the smallest float.
"""

import math
from collections.abc import Callable

import numpy as np

from ..model.errors import InputError

MAX_COUNT = 10**15  # counts up to 4N + 1 are exact as floats
LEAST_PROBABILITY = 1e-300
_MARGIN = math.e / (math.e - 1)
_UNDERFLOW = 1e-250
_PRECISION = 1e-12
_LOG_ROOT_TAU = math.log(math.tau) / 2


def sample_size(epsilon: float, delta: float, variables: int, discarded: int = 0) -> int:
    """The least N whose `prior_delta` is at most delta (Campi and Garatti)."""
    _require_probabilities(epsilon=epsilon, delta=delta)
    _require_counts(variables=(variables, 1), discarded=(discarded, 0))

    def enough(samples: int) -> bool:
        return _log_prior_delta(samples, epsilon, variables, discarded) <= math.log(delta)

    short = variables + discarded - 1
    ample = math.ceil(min(2 * (short + 1) / epsilon, MAX_COUNT))
    while not enough(ample):
        if ample == MAX_COUNT:
            raise InputError(
                f"A risk of {epsilon:g} needs more than {MAX_COUNT:.0e} scenarios. Raise epsilon."
            )
        short, ample = ample, min(2 * ample, MAX_COUNT)
    while ample - short > 1:
        middle = (short + ample) // 2
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample


def closed_form_size(epsilon: float, delta: float, variables: int) -> int:
    """The paper's sufficient N: e / (ε (e - 1)) * (n - 1 - ln δ), rounded up."""
    _require_probabilities(epsilon=epsilon, delta=delta)
    _require_counts(variables=(variables, 1))
    return math.ceil(_MARGIN * (variables - 1 - math.log(delta)) / epsilon)


def closed_form_epsilon(samples: int, delta: float, variables: int) -> float:
    """The paper's formula solved for ε."""
    return min(1.0, _MARGIN * (variables - 1 - math.log(delta)) / samples) if samples else 1.0


def closed_form_delta(samples: int, epsilon: float, variables: int) -> float:
    """The paper's formula solved for δ."""
    return math.exp(min(0.0, variables - 1 - samples * epsilon / _MARGIN))


def prior_delta(samples: int, epsilon: float, variables: int, discarded: int = 0) -> float:
    """The chance that the risk exceeds epsilon: at most C(r + n - 1, r) P(X <= r + n - 1)."""
    _require_probabilities(epsilon=epsilon)
    _require_counts(samples=(samples, 0), variables=(variables, 1), discarded=(discarded, 0))
    return math.exp(min(0.0, _log_prior_delta(samples, epsilon, variables, discarded)))


def prior_epsilon(samples: int, delta: float, variables: int, discarded: int = 0) -> float:
    """The risk that N scenarios guarantee before solving; 1 where they are too few."""
    _require_probabilities(delta=delta)
    _require_counts(samples=(samples, 0), variables=(variables, 1), discarded=(discarded, 0))
    if samples < variables + discarded:
        return 1.0
    return _crossing(
        lambda risk: math.log(delta) - _log_prior_delta(samples, risk, variables, discarded),
        (1 - delta) / (2 * samples),
        1.0,
    )


def posterior_epsilon(samples: int, support: int, delta: float) -> float:
    """The risk given k support scenarios: δ P(X > k) = ε N P(X = k) (Garatti and Campi).

    It holds under degeneracy, and for a count that is too large.
    """
    _require_part("support", support, samples, delta)
    if support == samples:
        return 1.0

    def gap(risk: float) -> float:
        left = math.log(delta) + _log_above(support, samples, risk)
        return left - math.log(risk * samples) - _log_exactly(support, samples, risk)

    return _crossing(gap, max(support, 1 - delta) / samples, 1.0)


def two_sided(samples: int, support: int, delta: float) -> tuple[float, float]:
    """An interval for the risk given k support scenarios. The lower end needs non-degeneracy.

    Its ends solve δ/3 P(X > k) + δ/6 P(Y > k) = (1 + δ/6N) ε N P(X = k), Y ~ Binomial(4N + 1, ε).
    """
    _require_part("support", support, samples, delta)
    if samples == 0:
        return 0.0, 1.0

    def gap(risk: float) -> float:
        tails = np.logaddexp(
            math.log(2) + _log_above(support, samples, risk),
            _log_above(support, 4 * samples + 1, risk),
        )
        right = math.log((samples + delta / 6) * risk) + _log_exactly(support, samples, risk)
        return math.log(delta) - math.log(6) + float(tails) - right

    inside = max(support, 1 - delta) / samples
    low = _crossing(gap, inside, LEAST_PROBABILITY) if gap(LEAST_PROBABILITY) > 0 else 0.0
    return low, 1.0 if support == samples else _crossing(gap, inside, 1.0)


def clopper_pearson(violations: int, samples: int, delta: float) -> tuple[float, float]:
    """The exact interval for a rate seen in fresh samples, with δ/2 on either side."""
    _require_part("violations", violations, samples, delta)
    level, low, high = math.log(delta) - math.log(2), 0.0, 1.0
    if violations > 0:
        seen = violations / samples
        low = _crossing(
            lambda p: level - _log_above(violations - 1, samples, p), seen, LEAST_PROBABILITY
        )
    if violations < samples:
        seen = max(violations, 0.5) / samples
        high = _crossing(lambda p: level - _log_at_most(violations, samples, p), seen, 1.0)
    return (low if low > LEAST_PROBABILITY else 0.0), high


def _require_probabilities(**given: float) -> None:
    for name, value in given.items():
        if not LEAST_PROBABILITY <= value < 1:
            raise InputError(
                f"{name} is {value:g}. Give a probability from {LEAST_PROBABILITY:g} to below 1."
            )


def _require_counts(**given: tuple[int, int]) -> None:
    for name, (value, least) in given.items():
        if not least <= value <= MAX_COUNT or value % 1:
            raise InputError(
                f"{name} is {value}. Give a whole number from {least} to {MAX_COUNT:.0e}."
            )


def _require_part(name: str, part: int, samples: int, delta: float) -> None:
    _require_probabilities(delta=delta)
    _require_counts(samples=(samples, 0), **{name: (part, 0)})
    if part > samples:
        raise InputError(f"{name} is {part}. It cannot exceed the {samples} samples.")


def _crossing(gap: Callable[[float], float], inside: float, outside: float) -> float:
    """Where `gap` turns from negative, at `inside`, to positive; rounded towards `outside`.

    This is the Illinois method on log ε, since importing scipy.optimize takes longer than most
    solves. The gaps grow like ε N, and asinh makes that nearly a straight line.
    """
    below, above, moved = math.asinh(gap(inside)), math.asinh(gap(outside)), 0
    while abs(span := math.log(outside) - math.log(inside)) > _PRECISION:
        fraction = below / (below - above) if -math.inf < below < 0 < above < math.inf else 0.5
        margin = _PRECISION / (4 * abs(span))
        trial = inside * math.exp(span * min(max(fraction, margin), 1 - margin))
        value = math.asinh(gap(trial))
        if value == 0:
            return trial
        if value > 0:
            outside, above, below, moved = trial, value, below / 2 if moved > 0 else below, 1
        else:
            inside, below, above, moved = trial, value, above / 2 if moved < 0 else above, -1
    return outside


def _log_prior_delta(samples: int, risk: float, variables: int, discarded: int) -> float:
    most = discarded + variables - 1
    return _log_choose(most, discarded) + _log_at_most(most, samples, risk)


def _log_at_most(count: int, trials: int, p: float) -> float:
    """log P(X <= count)."""
    from scipy.special import betaincc

    if count >= trials:
        return 0.0
    tail = betaincc(count + 1.0, float(trials - count), p)
    if tail > _UNDERFLOW:
        return math.log(tail)
    return _log_exactly(count, trials, p) + _log_run(count, trials, (1 - p) / p)


def _log_above(count: int, trials: int, p: float) -> float:
    """log P(X > count)."""
    from scipy.special import betainc

    if count >= trials:
        return -math.inf
    tail = betainc(count + 1.0, float(trials - count), p)
    if tail > _UNDERFLOW:
        return math.log(tail)
    return _log_exactly(count + 1, trials, p) + _log_run(trials - count - 1, trials, p / (1 - p))


def _log_run(count: int, trials: int, odds_against: float) -> float:
    """log of P(X <= count) / P(X = count), far out in the tail, where terms fall geometrically."""
    first = count / (trials - count + 1) * odds_against
    if first == 0:
        return 0.0
    terms = min(count, math.ceil(-40 / math.log(first)))
    if terms > 2_000:  # then count is so large that the ratio of terms hardly changes
        return -math.log1p(-first)
    counts = count - np.arange(terms, dtype=float)
    return math.log1p(np.cumprod(counts / (trials - counts + 1) * odds_against).sum())


def _log_exactly(count: int, trials: int, p: float) -> float:
    """log P(X = count)."""
    if p == 1:
        return 0.0 if count == trials else -math.inf
    return _log_choose(trials, count) + count * math.log(p) + (trials - count) * math.log1p(-p)


def _log_choose(total: int, part: int) -> float:
    """log C(total, part) by Stirling's series; a difference of lgammas would cancel."""
    part = min(part, total - part)
    rest = total - part
    if part == 0:
        return 0.0
    leading = part * math.log(total / part) - rest * math.log1p(-part / total)
    remainders = _stirling_error(total) - _stirling_error(part) - _stirling_error(rest)
    return leading + math.log(total / part / rest / math.tau) / 2 + remainders


def _stirling_error(count: float) -> float:
    """log(count!) less Stirling's approximation of it."""
    if count < 50:
        return math.lgamma(count + 1) - (count + 0.5) * math.log(count) + count - _LOG_ROOT_TAU
    return (1 / 12 - (1 / 360 - 1 / 1260 / count / count) / count / count) / count
