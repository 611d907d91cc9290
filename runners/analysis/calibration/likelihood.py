"""The likelihood of the observations: how each kind of error scatters an observation y about the model's value mu.

Errors are independent, so the log-likelihood is the sum of the log-densities. Every density is complete, with its
constants. Throughout, `y` has an entry for each observation of one variable, `mu` has a row of such entries for each
set of parameters, and `noise`, the parameter of the errors themselves, is a column with an entry for each row.

The part of a log-density that depends on mu is its kernel. It is written in the manner of `ir/elementary`, so that it
serves both for numpy's arrays and for the compiled code that weighs particles.

A Kalman filter knows mu only by its mean and `variance`. Each kind then gives mu the distribution that suits it, as in
a dynamic generalised linear model (West, Harrison and Migon 1985). At a variance of 0 nothing changes.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import scipy

from runners.compiler.ir.elementary import Floats, Number

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A count is never less certain than this, so that an expected count of 0 does not divide by 0.
_LEAST_VARIANCE = 1e-12
_TINY = 1e-300


class _Arrays(Floats):
    def where(self, condition: Any, then: Number, otherwise: Number) -> Number:
        return np.where(condition, then, otherwise)

    def usually(self, condition: Any, usual: Number, rare: Callable[[], Number]) -> Number:
        return usual if condition.all() else np.where(condition, usual, rare())


_NUMPY = _Arrays({"rough_log": np.log})


class Errors:
    """The errors of one variable. `noise_name` names their parameter, if they have one.

    Their variance is linear in that parameter to the `noise_power`. `support` bounds the values that mu can have.
    `known_noise` is the size of the parameter, if the user gave it.
    """

    noise_name: str | None = None
    known_noise: float | None = None
    noise_bounds, noise_power = (1.0, 1.0), 1
    support = (-math.inf, math.inf)

    def __init__(self, y: np.ndarray) -> None:
        self.y = y

    @property
    def is_estimated(self) -> bool:
        """Whether they have a noise that must be estimated."""
        return self.noise_name is not None and self.known_noise is None

    def only(self, places: np.ndarray) -> Self:
        """The errors of some of the observations."""
        part = copy.copy(self)
        vars(part).update({name: each[places] for name, each in vars(self).items() if isinstance(each, np.ndarray)})
        return part

    @property
    def data(self) -> tuple[np.ndarray, ...]:
        """What the kernel needs to know of each observation."""
        return (self.y,)

    def log_density(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.log_kernel(_NUMPY, mu, noise, *self.data) + self.log_constant(noise)

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, noise: Number, *data: Number) -> Number:
        raise NotImplementedError

    def log_constant(self, noise: np.ndarray) -> np.ndarray:
        """The rest of the log-density."""
        raise NotImplementedError

    def marginal_log_density(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The log-density where mu is itself uncertain."""
        total = self.residual_variance(mu, variance, noise)
        return -0.5 * (self.residual(mu) ** 2 / total + np.log(total)) - _LOG_ROOT_TWO_PI

    def residual_variance(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.sd(mu, noise) ** 2 + variance

    def update(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the observation adds to the mean of mu, and the factor by which it changes the variance."""
        gain = variance / self.residual_variance(mu, variance, noise)
        return gain * self.residual(mu), 1 - gain

    def residual(self, mu: np.ndarray) -> np.ndarray:
        return self.y - mu

    def sd(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The standard deviation of the residual."""
        raise NotImplementedError

    def score(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The derivative of the log-density as mu lowers the residual by one standard deviation."""
        return self.residual(mu) / self.sd(mu, noise)

    def draw(self, mu: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """New observations."""
        return random.normal(mu, self.sd(mu, noise))

    def best_noise(self, mu: np.ndarray) -> np.ndarray:
        """The known noise, or else its maximum-likelihood estimate given mu."""
        return self._estimate(mu) if self.known_noise is None else np.full((len(mu), 1), self.known_noise)

    def _estimate(self, mu: np.ndarray) -> np.ndarray:
        return np.ones((len(mu), 1))

    def log_prior(self, noise: np.ndarray) -> np.ndarray:
        """The log-density of the noise's default prior, but for a constant."""
        raise NotImplementedError


class KnownNormal(Errors):
    """y ~ Normal(mu, s), where each observation comes with its standard error s."""

    def __init__(self, y: np.ndarray, standard_errors: np.ndarray) -> None:
        self.y, self.standard_errors = y, standard_errors

    @property
    def data(self) -> tuple[np.ndarray, ...]:
        return self.y, self.standard_errors

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, noise: Number, *data: Number) -> Number:
        y, s = data
        return _log_bell((y - mu) / s)

    def log_constant(self, noise: np.ndarray) -> np.ndarray:
        return -np.log(self.standard_errors) - _LOG_ROOT_TWO_PI

    def sd(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.standard_errors, mu.shape)


class Normal(Errors):
    """y ~ Normal(mu, sigma)."""

    noise_name, noise_power = "sigma", 2

    def __init__(self, y: np.ndarray) -> None:
        self.y, size = y, float(np.sqrt(np.mean(y**2))) or 1.0
        # Without a floor, a perfect fit to one variable would have infinite likelihood whatever the others did.
        self.noise_bounds = (1e-9 * size, math.inf)

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, sigma: Number, *data: Number) -> Number:
        (y,) = data
        return _log_bell((y - mu) / sigma)

    def log_constant(self, sigma: np.ndarray) -> np.ndarray:
        return -np.log(sigma) - _LOG_ROOT_TWO_PI

    def sd(self, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return np.broadcast_to(sigma, mu.shape)

    def _estimate(self, mu: np.ndarray) -> np.ndarray:
        """sqrt(RSS / n)."""
        return np.maximum(np.sqrt(np.mean(self.residual(mu) ** 2, axis=1, keepdims=True)), self.noise_bounds[0])

    def log_prior(self, sigma: np.ndarray) -> np.ndarray:
        """Jeffreys's prior, 1 / sigma."""
        return -np.log(sigma)


class LogNormal(Normal):
    """log(y) ~ Normal(log(mu), sigma), so that mu is the median of y."""

    support = (0, math.inf)

    def __init__(self, y: np.ndarray) -> None:
        self.y, self.noise_bounds = y, (1e-9, math.inf)

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, sigma: Number, *data: Number) -> Number:
        (y,) = data
        return _log_bell(maths.call("rough_log", y / mu) / sigma)

    def log_constant(self, sigma: np.ndarray) -> np.ndarray:
        return super().log_constant(sigma) - np.log(self.y)

    def residual(self, mu: np.ndarray) -> np.ndarray:
        return np.log(self.y / mu)

    def marginal_log_density(self, mu: np.ndarray, variance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return super().marginal_log_density(mu, variance, sigma) - np.log(self.y)

    def residual_variance(self, mu: np.ndarray, variance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return sigma**2 + variance / mu**2

    def update(self, mu: np.ndarray, variance: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kalman's update of log(mu)."""
        gain = variance / (variance + (sigma * mu) ** 2)
        factor = (self.y / mu) ** gain
        return mu * (factor - 1), (1 - gain) * factor**2

    def draw(self, mu: np.ndarray, sigma: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return mu * np.exp(random.normal(0, self.sd(mu, sigma)))


class Proportional(Normal):
    """y ~ Normal(mu, sigma * mu)."""

    support = (0, math.inf)

    def __init__(self, y: np.ndarray) -> None:
        self.y, self.noise_bounds = y, (1e-9, math.inf)

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, sigma: Number, *data: Number) -> Number:
        (y,), sd = data, sigma * mu
        return _log_bell((y - mu) / sd) - maths.call("rough_log", sd)

    def log_constant(self, sigma: np.ndarray) -> np.ndarray:
        return np.array([-_LOG_ROOT_TWO_PI])

    def sd(self, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return sigma * np.abs(mu)

    def score(self, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        standard = super().score(mu, sigma)
        return standard + sigma * (standard**2 - 1)

    def _estimate(self, mu: np.ndarray) -> np.ndarray:
        return np.maximum(np.sqrt(np.mean((self.y / mu - 1) ** 2, axis=1, keepdims=True)), self.noise_bounds[0])

    def residual_variance(self, mu: np.ndarray, variance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return sigma**2 * (mu**2 + variance) + variance


class Poisson(Errors):
    """P(y) = mu^y exp(-mu) / y!, with mean and variance mu. An uncertain mu has a gamma distribution."""

    support = (0, math.inf)

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, noise: Number, *data: Number) -> Number:
        (y,), mu = data, _as_mean_count(maths, mu)
        return _times_log(maths, y, mu) - mu

    def log_constant(self, noise: np.ndarray) -> np.ndarray:
        return -scipy.special.gammaln(self.y + 1)

    def sd(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(mu, _LEAST_VARIANCE))

    def marginal_log_density(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """That of the negative binomial distribution with the same mean and variance."""
        dispersion = (self.residual_variance(mu, variance, noise) - mu) / np.maximum(mu**2, _LEAST_VARIANCE)
        return NegativeBinomial(self.y).log_density(mu, np.maximum(dispersion, _LEAST_VARIANCE))

    def update(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, factor = super().update(mu, variance, noise)
        return change, factor * (1 + change / np.maximum(mu, _LEAST_VARIANCE))

    def draw(self, mu: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
        mu = _as_mean_count(_NUMPY, mu)
        # numpy draws no larger count, and at that size the error is a part in a billion.
        drawable = mu < 1e18
        return np.where(drawable, random.poisson(np.where(drawable, mu, 0)), mu)


class NegativeBinomial(Poisson):
    """P(y) = Gamma(y + k) / (Gamma(k) y!) (k / (k + mu))^k (mu / (k + mu))^y, with mean mu.

    The noise is the dispersion d = 1 / k. The variance is mu + d mu^2, so that d = 0 is the Poisson distribution.
    """

    noise_name = "dispersion"
    noise_bounds = (1e-8, 1e4)

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, dispersion: Number, *data: Number) -> Number:
        (y,), ratio = data, _as_mean_count(maths, mu) * dispersion
        total = 1 + ratio
        share = ratio / total
        # The second term puts back what was rounded off the total, which matters for a tiny dispersion.
        log_total = maths.call("rough_log", total) + (ratio - (total - 1)) * (1 - share)
        return _times_log(maths, y, share) - log_total / dispersion

    def log_constant(self, dispersion: np.ndarray) -> np.ndarray:
        return _log_ways(self.y, 1 / dispersion)

    def sd(self, mu: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(mu + dispersion * mu**2, _LEAST_VARIANCE))

    def residual_variance(self, mu: np.ndarray, variance: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return self.sd(mu, dispersion) ** 2 + variance * (1 + dispersion)

    def draw(self, mu: np.ndarray, dispersion: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """As a Poisson count whose mean has a gamma distribution."""
        return super().draw(mu * random.gamma(1 / dispersion, dispersion, mu.shape), dispersion, random)

    def _estimate(self, mu: np.ndarray) -> np.ndarray:
        """The root of the score, d log L / dk, by bisection in log(k)."""
        y, mu = self.y, np.maximum(mu, 0)
        counts, repeats = np.unique(y, return_counts=True)
        low, high = -np.log(self.noise_bounds[::-1])
        log_k, step = np.full((len(mu), 1), (low + high) / 2), (high - low) / 4
        for _ in range(22):
            k = np.exp(log_k)
            score = (scipy.special.digamma(counts + k) - scipy.special.digamma(k)) @ repeats
            score += ((mu - y) / (k + mu) - np.log1p(mu / k)).sum(axis=1)
            log_k += np.where(score > 0, step, -step)[:, None]
            step /= 2
        return np.exp(-log_k)

    def log_prior(self, dispersion: np.ndarray) -> np.ndarray:
        """sqrt(d), the scatter beyond the Poisson's as a share of mu, is exponential with mean 1."""
        return -np.sqrt(dispersion) - 0.5 * np.log(dispersion)


class Binomial(Errors):
    """`y` is the share that were positive of the number `tested`, and each is positive with the chance mu.

    The density is that of the number positive. An uncertain mu has a beta distribution.
    """

    support = (0, 1)

    def __init__(self, y: np.ndarray, tested: np.ndarray) -> None:
        self.y, self.tested, self.positive = y, tested, (y * tested).round()

    @property
    def data(self) -> tuple[np.ndarray, ...]:
        return self.positive, self.tested - self.positive

    @staticmethod
    def log_kernel(maths: Floats, mu: Number, noise: Number, *data: Number) -> Number:
        (positive, negative), mu = data, _as_chance(maths, mu)
        return _times_log(maths, positive, mu) + _times_log(maths, negative, 1 - mu)

    def log_constant(self, noise: np.ndarray) -> np.ndarray:
        return _log_ways(self.positive, self.tested - self.positive + 1)

    def sd(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.sqrt(_variance_of_one(mu) / self.tested)

    def draw(self, mu: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.binomial(self.tested.astype(np.int64), mu.clip(0, 1)) / self.tested

    def marginal_log_density(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The beta-binomial distribution."""
        mu, size = _as_chance(_NUMPY, mu), 1 / np.clip(variance / _variance_of_one(mu), _LEAST_VARIANCE, 0.99) - 1
        ways = _log_ways(self.positive, mu * size + _TINY) - _log_ways(self.tested, size)
        return ways + _log_ways(self.tested - self.positive, (1 - mu) * size + _TINY)

    def residual_variance(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.maximum(_variance_of_one(mu) - variance, _LEAST_VARIANCE) / self.tested + variance

    def update(self, mu: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, factor = super().update(mu, variance, noise)
        return change, factor * _variance_of_one(mu + change) / _variance_of_one(mu)


def _log_bell(deviation: Number) -> Number:
    return -0.5 * deviation * deviation


def _times_log(maths: Floats, count: Number, x: Number) -> Number:
    """count * log(x), which is 0 for a count of 0."""
    return count * maths.call("rough_log", x + maths.where(count == 0, 1.0, 0.0))


def _log_ways(y: np.ndarray, k: np.ndarray) -> np.ndarray:
    """log(Gamma(y + k) / (Gamma(k) y!)). For a large k, only Stirling's series keeps its digits."""

    def by_series() -> np.ndarray:
        ratio = (k - 0.5) * np.log1p(y / k) + y * (np.log(y + k) - 1) - y / (y + k) / (12 * k)
        return ratio - scipy.special.gammaln(y + 1)

    return _NUMPY.usually(np.less(k, 1e5), -np.log(y + k) - scipy.special.betaln(y + 1, k), by_series)


def _variance_of_one(chance: np.ndarray) -> np.ndarray:
    return np.maximum(chance * (1 - chance), _LEAST_VARIANCE)


def _as_chance(maths: Floats, mu: Number) -> Number:
    return maths.usually(mu <= 1, _as_mean_count(maths, mu), lambda: maths.where(mu < 1 + 1e-9, 1.0, math.nan))


def _as_mean_count(maths: Floats, mu: Number) -> Number:
    """A mean below 0 is impossible, unless it is a stock's rounding error."""
    return maths.usually(mu >= 0, mu, lambda: maths.where(mu > -1e-9, 0.0, math.nan))


KINDS: dict[str, type[Errors]] = {
    "absolute": Normal,
    "relative": LogNormal,
    "proportional": Proportional,
    "poisson": Poisson,
    "negative binomial": NegativeBinomial,
}


class Likelihood:
    """All the variables together. `errors[i]` are those of the observations at the places `columns[i]` of a row of mu.

    Here `noise` has a column for each variable.
    """

    def __init__(self, errors: Sequence[Errors], columns: Sequence[np.ndarray]) -> None:
        self.errors, self.columns = list(errors), list(columns)
        self._parts = list(enumerate(zip(errors, columns)))

    def best_noise(self, mu: np.ndarray) -> np.ndarray:
        return np.hstack([errors.best_noise(mu[:, columns]) for _, (errors, columns) in self._parts])

    def log_densities(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """For each observation. Where the model's value makes it impossible, or is no number, that is -infinity."""
        found = np.zeros(mu.shape)
        for series, (errors, columns) in self._parts:
            found[:, columns] = errors.log_density(mu[:, columns], noise[:, [series]])
        return np.where(np.isfinite(found), found, -np.inf)

    def profile(self, mu: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row, with the noise at its best for that row."""
        return self.log_densities(mu, self.best_noise(mu)).sum(axis=1)

    def residuals(self, mu: np.ndarray) -> np.ndarray:
        found = np.zeros(mu.shape)
        for _, (errors, columns) in self._parts:
            found[:, columns] = errors.residual(mu[:, columns])
        return found

    def scores(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        found = np.zeros(mu.shape)
        for series, (errors, columns) in self._parts:
            found[:, columns] = errors.score(mu[:, columns], noise[:, [series]])
        return found

    def sd(self, mu: np.ndarray, noise: np.ndarray) -> np.ndarray:
        found = np.ones(mu.shape)
        for series, (errors, columns) in self._parts:
            found[:, columns] = errors.sd(mu[:, columns], noise[:, [series]])
        return found
