"""Noise in the stocks: the Kalman filter against exact answers, and its intervals, states and forecasts."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import sd_models as sd
from runners.analysis.calibration.expected import Points
from runners.analysis.calibration.prediction import points_at

pytestmark = pytest.mark.filterwarnings("ignore::sd_models.ModelWarning")
YEARS = np.arange(1, 26)


def gompertz(**settings):
    """The logarithm of x is linear: each year it closes the share b of its gap to log(K)."""
    model = sd.Model(stop=25, dt=1, **settings)
    model.converter("K", 100)
    model.converter("b", 0.3)
    model.flow("change", "x * (K / x)^b - x", into=model.stock("x", 20))
    return model


def logs_of_x(times, capacity, b, s):
    """Their exact mean and covariance, with a shock of size s each year."""
    weights = np.where(times[:, None] >= np.arange(1, times.max() + 1), 1.0, 0)
    weights *= (1 - b) ** np.maximum(times[:, None] - np.arange(1, times.max() + 1), 0)
    return np.log(capacity) + np.log(20 / capacity) * (1 - b) ** times, s**2 * weights @ weights.T


def exact(counts, capacity, b, sigma, s, times=YEARS):
    mean, covariance = logs_of_x(times, capacity, b, s)
    normal = stats.multivariate_normal(mean, covariance + sigma**2 * np.eye(len(times)))
    return normal.logpdf(np.log(counts)) - np.log(counts).sum()


def filtered(fit, *values):
    parameters, noise = np.split(np.array([values], dtype=float), [len(fit.parameters)], axis=1)
    with np.errstate(all="ignore"):
        return fit._posterior.process.log_likelihood(parameters, noise).item()


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(5)
    return np.exp(random.multivariate_normal(*logs_of_x(YEARS, 100, 0.3, 0.2), method="cholesky")) * random.lognormal(
        0, 0.1, 25
    )


@pytest.fixture(scope="module")
def fit(counts):
    return sd.calibrate(gompertz(), {"time": YEARS, "x": counts}, {"K": (30, 400), "b": (0.01, 1)}, errors="relative")


def test_the_likelihood_of_gompertz_growth_is_exact(fit, counts):
    for values in [(100, 0.3, 0.1, 0.2), (150, 0.1, 0.02, 0.4), (80, 0.9, 0.3, 0)]:
        assert filtered(fit, *values) == approx(exact(counts, *values), abs=1e-3)


def test_the_estimates_stay_and_the_interval_ends_where_the_exact_profile_has_fallen(fit, counts):
    ranges = {"K": (30, 400), "b": (0.01, 1)}
    plain = sd.calibrate(gompertz(), {"time": YEARS, "x": counts}, ranges, errors="relative", process_noise=False)
    assert fit.parameters == plain.parameters and not plain.process_noise and "no noise" in plain.assumption
    assert (fit.table["low"] <= plain.table["low"]).all() and (fit.table["high"] >= plain.table["high"]).all()
    top = optimize.minimize(lambda x: -exact(counts, 100 * x[0], *x[1:]), [1, 0.3, 0.1, 0.2], method="Nelder-Mead")
    assert fit.process_noise["x"] == approx(abs(top.x[3]), abs=0.01)
    profile = fit.profile("k")
    assert profile.threshold == approx(-top.fun - 12.5 * np.log1p(stats.t.ppf(0.975, 22) ** 2 / 22), abs=0.01)
    for end in profile.interval:
        there = optimize.minimize(lambda x, end=end: -exact(counts, end, *x), top.x[1:], method="Nelder-Mead")
        assert -there.fun == approx(profile.threshold, abs=0.05)


def test_the_past_and_the_future_are_those_of_the_exact_conditional_distribution(fit, counts):
    times, process = np.array([3, 12, 25, 26, 40]), fit._posterior.process
    rows = np.tile([100, 0.3, 0.1, 0.2], (4000, 1))
    with np.errstate(all="ignore"):
        paths = process.paths(rows[:, :2], rows[:, 2:], points_at(process.fit.data, times), np.random.default_rng(0))
    mean, covariance = logs_of_x(np.r_[YEARS, times], 100, 0.3, 0.2)
    gain = covariance[25:, :25] @ np.linalg.inv(covariance[:25, :25] + 0.01 * np.eye(25))
    centre, variance = (
        mean[25:] + gain @ (np.log(counts) - mean[:25]),
        covariance[25:, 25:] - gain @ covariance[:25, 25:],
    )
    assert np.median(np.log(paths), axis=0) == approx(centre, abs=0.02)
    assert np.log(paths).std(axis=0) == approx(np.diagonal(variance) ** 0.5, rel=0.12)


def test_the_states_follow_the_data_and_forecasts_widen(fit, counts, tmp_path):
    states = pickle.loads(pickle.dumps(fit)).states.set_index("time")
    assert states.loc[0, ["low", "high"]].tolist() == [20, 20]
    misses = [np.abs(np.log(path / counts)).mean() for path in (states["median"][1:], fit.residuals["fitted"])]
    assert misses[0] < 0.6 * misses[1]
    forecast = fit.predict(times=[25, 26, 60])
    assert forecast["median"][0] == approx(states["median"][25], rel=0.03)
    assert (np.diff(np.log(forecast["high"] / forecast["low"])) > 0.1).all()
    assert len(fit.plot_states(tmp_path / "states.png", bands=forecast).axes) == 1


def test_the_posterior_is_that_of_the_exact_likelihood(counts):
    pytest.importorskip("emcee")
    options = {"errors": "relative", "noise": (0.0999, 0.1001)}
    fit = sd.calibrate(gompertz(), {"time": YEARS[:12], "x": counts[:12]}, {"K": (30, 400)}, **options)
    table = fit.summarize(fit.sample(500)).table
    capacity, s = np.meshgrid(np.linspace(40, 260, 45), np.linspace(0.01, 0.6, 30))
    heights = np.vectorize(partial(exact, counts[:12], b=0.3, sigma=0.1, times=YEARS[:12]))(capacity, s=s)
    weights = np.exp(heights - s * 12**0.5)
    for name, values in {"K": capacity, "process noise of x": s}.items():
        mean = np.average(values, weights=weights)
        spread = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert (table["mean"][name], table["sd"][name]) == approx((mean, spread), abs=0.2 * spread)


@pytest.mark.parametrize(("shock", "error", "least"), [(0.1, 0.02, 80), (0, 0.1, 92)])
def test_default_intervals_hold_the_rate_of_logistic_growth(system, shock, error, least):
    model = system({"x": (5, "r * x * (1 - x / K)")}, r=1, K=50, stop=20, dt=0.25)
    random, held, ranges = np.random.default_rng(0), 0, {"r": (0.05, 2), "K": (20, 500)}
    for _ in range(100):
        x, seen = 5, []
        for _ in range(20):
            x = 100 / (1 + (100 / x - 1) * np.exp(-0.5)) * random.lognormal(0, shock)
            seen.append(x * random.lognormal(0, error))
        fit = partial(sd.calibrate, model, {"time": YEARS[:20], "x": seen}, ranges, errors="relative")
        # A default interval takes in the plain one, so the slower fit is needed only where that misses.
        intervals = (fit(**options).intervals["r"] for options in ({"process_noise": False}, {}))
        held += any(low < 0.5 < high for low, high in intervals)
    assert held >= least


def linear_model():
    """Small shocks keep it linear. It has a fixed delay, a conveyor, a smooth and an array."""
    model = sd.Model(stop=12, dt=0.25)
    model.converter("k", 0.2)
    model.stock("x", [100, 50], dimensions=model.dimension("Side", ["a", "b"]))
    model.conveyor("belt", 40, 2)
    model.flow("loading", "k * x[a]", into="belt")
    model.flow("arrival", out_of="belt")
    model.flow("change", "0.4 * arrival + 0.3 * k * DELAY(SUM(x), 1.5) - k * SMTH1(x, 1)", into="x", dimensions="Side")
    return model


def test_a_jump_of_a_conveyor_to_its_next_slat_is_not_taken_for_a_slope():
    """The least nudge of x changes this transit time, so the filter has no answer anywhere."""
    model = sd.Model(stop=25, dt=1)
    model.conveyor("belt", 20, "2 + INT(x * 1e7) MOD 2")
    model.flow("births", "10 + SIN(TIME)", into="belt")
    model.flow("maturing", out_of="belt", into=model.stock("x", 50))
    model.flow("deaths", model.converter("k", 0.2) * model["x"], out_of="x")
    seen = 50 + np.random.default_rng(0).normal(0, 3, len(YEARS))
    fit = sd.calibrate(model, {"time": YEARS, "x": seen}, {"k": (0.1, 0.4)})
    assert "the model fails when its stocks are disturbed" in fit.assumption


def test_totals_delays_experiments_and_times_between_steps_match_the_covariance_of_whole_runs():
    """A Stepper gives the effect of each shock on each observation, and so their joint normal distribution."""
    model, times = linear_model(), {"one": 0.95 * np.arange(1, 13), "two": np.arange(2.0, 13, 2)}

    def observe(site, step=None, element=None):
        stepper, rows = sd.Stepper(model, {"x[b]": 50 if site == "one" else 80}), []
        for now in range(49):
            if now == step:
                stepper.set({element: stepper[element] * (1 + 1e-6)})
            rows.append([stepper["x[a]"], stepper["arrival"]])
            stepper.advance_to(min(now + 1, 48) / 4)
        level, rate = np.transpose(rows)
        at = partial(np.interp, times[site], np.arange(49) / 4)
        return np.r_[at(level), np.diff(at(np.r_[0, rate[:-1].cumsum() / 4]), prepend=0)]

    random, parts = np.random.default_rng(0), []
    for site, first in {"one": 50, "two": 80}.items():
        level, total = np.split(random.normal(observe(site), 0.003), 2)
        parts.append(
            pd.DataFrame({"site": site, "INIT(x[b])": first, "time": times[site], "x[a]": level, "arrival": total})
        )
    table = pd.concat(parts).assign(se=0.003)
    fit = sd.calibrate(model, table, {"k": (0.1, 0.3)}, errors="se", by="site", sums={"arrival": "observation"})
    shocks = {step: stop.duration for step, stop in fit._posterior.process.timetable.stops.items() if stop.duration}
    assert sum(shocks.values()) == 12
    expected = 0
    for site, rows in table.groupby("site"):
        mean = observe(site)
        effects = [
            (observe(site, step, element) - mean) / 1e-6 * 1e-4 * duration**0.5
            for step, duration in shocks.items()
            for element in ("x[a]", "x[b]")
        ]
        covariance = np.transpose(effects) @ effects + 0.003**2 * np.eye(len(mean))
        expected += stats.multivariate_normal(mean, covariance).logpdf(np.r_[rows["x[a]"], rows["arrival"]])
    assert filtered(fit, 0.2, 1e-4) == approx(expected, abs=0.02)
    assert abs(filtered(fit, 0.2, 0) - expected) > 5


@pytest.mark.parametrize("settings", [{"dt": 0.25}, {"dt": 0.05}, {"dt": 1, "method": "adaptive"}])
def test_the_noise_is_that_of_geometric_brownian_motion_whatever_the_steps(system, counts, settings):
    model, times = system({"x": (20, "r * x")}, r=0, stop=4), np.array([1, 2, 4])
    fit = sd.calibrate(model, {"time": times, "x": counts[:3]}, {"r": (0, 0.2)}, errors="relative", **settings)
    logs = stats.multivariate_normal(np.log(20) + 0.1 * times, 0.04 * np.minimum.outer(times, times) + 0.09 * np.eye(3))
    assert filtered(fit, 0.1, 0.3, 0.2) == approx(logs.logpdf(np.log(counts[:3])) - np.log(counts[:3]).sum(), abs=1e-3)


def test_shocks_conserve_a_closed_population_and_keep_it_positive(epidemic):
    times, random = np.arange(10, 101, 5), np.random.default_rng(0)
    run = sd.run(epidemic, {"beta": pd.Series(random.normal(0.5, 0.1, 21), np.arange(0, 101, 5))}, times=times)
    observed = {"time": times, "I": random.poisson(run["I"])}
    fit = sd.calibrate(epidemic, observed, {"beta": (0.3, 1)}, errors="negative binomial")
    process = fit._posterior.process
    assert set(fit.process_noise) == {"S", "I", "R", "S (small numbers)", "I (small numbers)", "R (small numbers)"}
    points = Points(np.tile(np.arange(3), 2), np.zeros(6, int), np.repeat([50.0, 150], 3), np.full(6, np.nan))
    with np.errstate(all="ignore"):
        paths = process.paths(np.full((200, 1), 0.5), np.full((200, 7), 0.03), points, random).reshape(200, 2, 3)
    assert paths.sum(axis=2) == approx(1e7, rel=1e-3) and paths.min() >= 0 and (paths.std(axis=0) > 0).all()


def test_an_observed_and_fitted_initial_value_keeps_a_sensible_interval(system):
    """Shocks could explain all else, so that sigma would fall to 0 with the start on the first observation."""
    random = np.random.default_rng(2)
    seen = 100 * np.exp(np.r_[0, random.normal(-0.1, 0.1, 20).cumsum()] + random.normal(0, 0.1, 21))
    model = system({"x": (1, "-k * x")}, k=1, stop=20, dt=0.5)
    fit = sd.calibrate(model, {"time": range(21), "x": seen}, {"k": (0, 1), "x": (10, 500)}, errors="relative")
    low, high = fit.profile("x").interval
    assert 1.15 < high / low < 2.5


def test_a_model_that_cannot_be_filtered_says_what_it_assumes(system):
    equation, reason = "k + 0 * SUM(many)", "too large"
    model = system({"x": (0, equation)}, k=1, stop=10, dt=1)
    model.flow("growth", 1, into=model.stock("many", 1, dimensions=model.dimension("Many", 500)), dimensions="Many")
    observed = {"time": [2, 4, 7, 9], "x": [2.2, 3.9, 7.3, 8.8]}
    fit = sd.calibrate(model, observed, {"k": (0, 3)})
    assert not fit.process_noise and reason in fit.assumption and fit.assumption in fit.notes[0]
    with pytest.raises(sd.ModelError, match=reason):
        sd.calibrate(model, observed, {"k": (0, 3)}, process_noise=True)
    with pytest.raises(sd.ModelError, match="True or False"):
        sd.calibrate(model, observed, {"k": (0, 3)}, process_noise=0.1)


def test_a_few_paths_that_shocks_break_widen_the_band_and_many_are_refused(counts):
    model, observed = gompertz(), {"time": YEARS[:8], "x": counts[:8]}
    model["change"].equation = "IF TIME > 8 AND x > ceiling THEN NAN ELSE x * (K / x)^b - x"
    model.converter("ceiling", 1e9)
    fitted = partial(sd.calibrate, model, observed, {"K": (30, 400)}, errors="relative")
    rare, often = fitted().predict(times=[9], confidence=0.994).loc[0, ["high", "median"]]
    whole, cut = (fitted({"ceiling": ceiling}).predict(times=[9, 10]).loc[0] for ceiling in (1e9, rare))
    # The paths that broke were the highest, so the upper end is where it was, and the lower one has room to spare.
    assert cut["high"] == approx(whole["high"], rel=0.002) and cut["low"] < whole["low"]
    with pytest.raises(sd.ModelError, match="draws the model fails"):
        fitted({"ceiling": often}).predict(times=[10])


def test_a_model_that_depends_on_its_stop_time_is_not_run_past_it(system):
    model = system({"x": (1, "k / STOPTIME")}, k=1, stop=10, dt=1)
    fit = sd.calibrate(model, {"time": [2, 4, 7, 9], "x": [3.2, 4.9, 8.3, 9.8]}, {"k": (0, 30)}, process_noise=False)
    with pytest.raises(sd.ModelError, match="depend on its stop time"):
        fit.predict(times=[12])
