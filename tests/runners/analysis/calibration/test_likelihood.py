import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from runners.analysis.calibration.likelihood import KINDS, KnownNormal

TEXTBOOK = {
    "absolute": lambda mu, noise: stats.norm(mu, noise),
    "relative": lambda mu, noise: stats.lognorm(noise, scale=mu),
    "proportional": lambda mu, noise: stats.norm(mu, noise * mu),
    "poisson": lambda mu, noise: stats.poisson(mu),
    "negative binomial": lambda mu, noise: stats.nbinom(1 / noise, 1 / (1 + noise * mu)),
}
MU = np.array([[0.7, 3, 12, 40, 95, 300, 1500, 20_000]])
Y = np.array([1.0, 5, 7, 61, 80, 420, 1100, 26_000])


def log_density(distribution, y):
    return distribution.logpmf(y) if hasattr(distribution.dist, "pmf") else distribution.logpdf(y)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [1e-4, 0.3, 9])
def test_each_density_is_that_of_scipy(kind, noise):
    found = KINDS[kind](Y).log_density(MU, np.array([[noise]]))
    assert found == approx(log_density(TEXTBOOK[kind](MU, noise), Y))


@pytest.mark.parametrize(("count", "dispersion"), [(3, 1e-5), (1e5, 1e-10), (1e6, 1e-12), (0, 1e-12), (1e6, 1e-300)])
def test_a_tiny_dispersion_keeps_its_digits_for_large_counts(count, dispersion):
    mu = count + 2
    # Gamma(y + k) / (Gamma(k) k^y) is the product of 1 + i / k, for i below y.
    excess = np.log1p(np.arange(count) * dispersion).sum() - (count + 1 / dispersion) * np.log1p(mu * dispersion) + mu
    found = KINDS["negative binomial"](np.array([count])).log_density(np.array([[mu]]), np.array([[dispersion]]))
    assert found.item() == approx(stats.poisson.logpmf(count, mu) + excess, abs=1e-6)


def test_known_standard_errors():
    assert KnownNormal(Y, Y / 5).log_density(MU, None) == approx(stats.norm(MU, Y / 5).logpdf(Y))


@pytest.mark.parametrize("kind", ["absolute", "relative", "proportional", "negative binomial"])
def test_the_best_noise_maximises_the_likelihood(kind):
    best = optimize.minimize_scalar(lambda z: -log_density(TEXTBOOK[kind](MU, np.exp(z)), Y).sum(), bounds=(-9, 12))
    assert KINDS[kind](Y).best_noise(MU).item() == approx(np.exp(best.x), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_new_observations_have_the_stated_distribution(kind):
    mu, noise = np.full((40_000, 1), 12.0), np.full((40_000, 1), 0.4)
    drawn, expected = KINDS[kind](Y).draw(mu, noise, np.random.default_rng(0)), TEXTBOOK[kind](12, 0.4)
    assert (drawn.mean(), drawn.std()) == approx((expected.mean(), expected.std()), rel=0.02)


@pytest.mark.parametrize("kind", ["poisson", "negative binomial"])
def test_an_expected_count_of_zero_allows_only_zero(kind):
    with np.errstate(all="ignore"):
        found = KINDS[kind](np.array([0.0, 1])).log_density(np.zeros((1, 2)), np.ones((1, 1)))
    assert found[0] == approx([0, -np.inf])
