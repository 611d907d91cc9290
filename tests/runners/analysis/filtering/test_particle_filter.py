"""The filter's estimate, held against the exact density of linear models, plain Monte Carlo and published values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import sd_models as sd
from runners.analysis.calibration.observations import Observations
from runners.analysis.filtering.comparisons import Comparisons
from runners.analysis.filtering.particle_filter import ParticleFilter
from runners.engines.native.kernel import Variant
from runners.engines.native.machine_code import OptimiserLevel
from runners.runtime import batch_runner

DT, STEPS, SIGMA = 0.5, 16, 0.6
QUICK, PLAIN, FULL = OptimiserLevel


def lake(rain="NORMAL(3, 1)", start="NORMAL(5, 1)"):
    model = sd.Model(stop=STEPS * DT, dt=DT)
    model.flow("rain", rain, into=model.stock("water", start))
    model.converter("depth", "2 * water")
    model.flow("outflow", "0.2 * depth", out_of="water")
    model.converter("late", "DELAY(rain, 1.5, 3)")
    return model


def as_sums_of_draws(hold=1, starts_with_rain=False):
    """Each variable of the lake by step, as coefficients of 1 and of independent standard normal numbers."""
    one, first, *draws = np.eye(STEPS + 3)
    rain = np.array([3 * one + draws[step // hold] for step in range(STEPS + 1)])
    water = [rain[0] if starts_with_rain else 5 * one + first]
    for step in range(STEPS):
        water.append(water[-1] + DT * (rain[step] - 0.4 * water[-1]))
    water, late = np.array(water), np.vstack([[3 * one] * 3, rain[:-3]])
    total = np.vstack([0 * one, DT * np.cumsum(rain[:-1], axis=0)])
    return {"water": water, "rain": rain, "depth": 2 * water, "late": late, "total": total}


def observed_and_exact(sums_of_draws, times, totals=False):
    """Synthetic observations at those times, by variable, and their joint normal log-density."""
    rows, cells = [], []
    for name, own in times.items():
        path = sums_of_draws["total" if totals and name == "rain" else name]
        at = np.array([np.interp(own, DT * np.arange(STEPS + 1), column) for column in path.T]).T
        rows += list(np.diff(at, axis=0, prepend=0) if totals and name == "rain" else at)
        cells += [(name, time) for time in own]
    rows = np.array(rows)
    law = stats.multivariate_normal(rows[:, 0], rows[:, 1:] @ rows[:, 1:].T + SIGMA**2 * np.eye(len(rows)))
    values = law.rvs(random_state=1)
    return pd.DataFrame([{"time": time, name: value} for (name, time), value in zip(cells, values)]), law.logpdf(values)


EVERY = list(DT * np.arange(STEPS + 1))
TIMES = {
    "a stock, from the start": {"water": EVERY},
    "a converter of the stock": {"depth": EVERY[1:]},
    "a random flow and its stock": {"rain": EVERY, "water": EVERY[1::3]},
    "between steps, with gaps and repeats": {"water": [0.2, 0.3, 2, 2, 2, 7.9], "rain": [0.25, 2, 2.1, 6.75]},
    "a delay": {"late": EVERY[2::2], "water": EVERY[::4]},
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_a_linear_model_has_its_exact_likelihood(times):
    observed, exact = observed_and_exact(as_sums_of_draws(), times)
    assert sd.log_likelihood(lake(), observed, noise=SIGMA, particles=40_000) == approx(exact, abs=0.12)


@pytest.mark.parametrize(
    ("model", "form", "times"),
    [
        (lake("NORMAL(3, 1, NAN, NAN, NAN, 2)"), {"hold": 4}, {"rain": EVERY, "water": EVERY[::4]}),
        (lake("NORMAL(3, 1, NAN, NAN, NAN, 2)"), {"hold": 4}, {"water": EVERY}),
        (lake(start="rain"), {"starts_with_rain": True}, {"water": EVERY[:3]}),
        (lake("NORMAL(3, 1, 7)", "NORMAL(5, 1, 8)"), {}, {"water": EVERY}),
        (lake("NORMAL(1, 0.25, 7) + NORMAL(2, 0.75, 7)"), {}, {"water": EVERY}),
        (lake("NORMAL(3, 1, STREAMSEED(1))"), {}, {"water": EVERY}),
    ],
    ids=["held and observed", "held", "also an initial value", "seeded", "one seed twice", "a Vensim stream"],
)
def test_draws_that_are_held_shared_or_seeded(model, form, times):
    observed, exact = observed_and_exact(as_sums_of_draws(**form), times)
    assert sd.log_likelihood(model, observed, noise=SIGMA, particles=40_000) == approx(exact, abs=0.1)


def test_a_total_goes_with_its_particle_through_other_observations():
    times = {"rain": [1.25, 2.5, 3.75, 5, 6.25], "water": EVERY[1:]}
    observed, exact = observed_and_exact(as_sums_of_draws(), times, totals=True)
    found = sd.log_likelihood(lake(), observed, noise=SIGMA, sums={"rain": "observation"}, particles=40_000)
    assert found == approx(exact, abs=0.12)


def test_experiments_add_up_each_with_its_own_setting():
    observed, exact = observed_and_exact(as_sums_of_draws(), {"water": EVERY})
    model = lake("NORMAL(3, 1) + 0.4 * shift", "NORMAL(5, 1) + shift")
    model.converter("shift", 0)
    both = pd.concat([observed.assign(shift=0), observed.assign(shift=10, water=observed["water"] + 10)])
    assert sd.log_likelihood(model, both, noise=SIGMA, by="shift", particles=40_000) == approx(2 * exact, abs=0.15)


def works(method="euler"):
    model = sd.Model(stop=6, dt=0.5, method=method)
    model.queue("waiting", 1), model.conveyor("belt", 4, transit_time="UNIFORM(0.5, 1 + TIME / 2)", capacity=7)
    model.flow("arriving", "UNIFORM(0, 8)", into="waiting")
    model.flow("loading", out_of="waiting", into="belt")
    model.leak("spilling", 0.2, out_of="belt")
    model.flow("leaving", out_of="belt", into=model.stock("done", 0))
    model.flow("selling", "SMTH3(done, 2) * LOGNORMAL(0.3, 0.1)", out_of="done")
    return model


WORKS = pd.DataFrame({"time": [1, 2, 4, 6], "waiting": [2, 4, 3, 6], "belt": [6, 6, 7, 5], "done": [3, 4, 7, 6]})


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_conveyors_and_queues_agree_with_the_mean_over_whole_runs(method):
    names = list(WORKS.columns[1:])
    runs = sd.sweep(works(method), sd.replicates(60_000), variables=names, times=WORKS["time"], seed=1)
    logs = stats.norm.logpdf(WORKS[names], runs[names].to_numpy().reshape(-1, 4, 3), 2).sum(axis=(1, 2))
    plain = special.logsumexp(logs) - np.log(len(logs))
    assert sd.log_likelihood(works(method), WORKS, noise=2, particles=20_000) == approx(plain, abs=0.06)


def test_the_estimate_is_the_same_whatever_the_engine_the_lanes_and_the_threads(monkeypatch):
    def estimate(**more):
        return sd.log_likelihood(works(), WORKS, noise=2, particles=101, **more)

    reference = estimate(engine="python")
    assert estimate(seed=1) != reference == estimate()
    monkeypatch.setattr(batch_runner, "core_count", lambda: 3)
    for variant in (Variant(1, PLAIN), Variant(4, QUICK, threaded=True), Variant(16, PLAIN), Variant(16, FULL)):
        monkeypatch.setattr(batch_runner.BatchRunner, "choose", lambda run, *_, v=variant: (run.native.get(v), 1))
        assert estimate() == reference


@pytest.mark.parametrize("inputs", [{}, {"size": (0, 2)}])
def test_reading_what_depends_on_time_alone_from_a_table_changes_nothing(inputs, monkeypatch):
    model = lake("NORMAL(SUM(season), 1) + weather")
    model.dimension("Wave", 3), model.converter("size", 1)
    model.converter("season", "1 + size * SIN(TIME * Wave)", dimensions="Wave")
    model.converter("weather", "EXP(COS(TIME)) / 9")
    model.flow("warming", "weather", into=model.stock("heat", 0))
    observed = {"time": [0, 1, 3, 8], "water": [5, 6, 7, 8], "heat": [0, 1, 0, 1], "weather": [0, 0, 1, 0]}
    data = Observations(model, observed, inputs, None, "absolute", (), ())

    def filtered():
        filter = ParticleFilter(Comparisons(data, dict.fromkeys(data.variables, 1.0)))
        values = np.array([[0.5], [1.5]])[:, : len(inputs)]
        return len(filter.particles.loaded.tables), *filter.log_likelihoods(values, 50, np.random.default_rng(0))

    tables, *heights = filtered()
    monkeypatch.setattr("runners.runtime.particles.tabulated", lambda loaded, outputs: loaded)
    assert tables == 1 and filtered() == (0, *heights)


@pytest.mark.parametrize("breaking", ["SQRT(u - 0.25) * 0", "SMTH1(0, u - 0.25)"])
def test_a_particle_that_breaks_down_has_no_weight_even_if_that_is_hidden(breaking):
    model = sd.Model(stop=3, dt=1)
    model.converter("u", "IF TIME < 3 THEN UNIFORM(0, 1) ELSE 1")
    model.flow("change", breaking, into=model.stock("x", 0))
    model.converter("seen", "IF x > 1 THEN 1 ELSE 0")
    found = sd.log_likelihood(model, {"time": [1, 2, 3], "seen": [0, 0, 0]}, noise=1)
    assert found == approx(3 * (stats.norm.logpdf(0) + np.log(0.75)), abs=0.04)


def test_a_collapse_names_the_observation():
    model = sd.Model(stop=5, dt=1)
    model.converter("cases", "IF TIME = 3 THEN 0 ELSE POISSON(4)")
    observed = {"time": [1, 2, 3, 4], "cases": [4, 3, 2, 5]}
    with pytest.raises(sd.ModelError, match=r"row.*collapsed.*the 2 of 'cases' at time 3, .* closest has 0; check"):
        sd.log_likelihood(model, observed, errors="poisson")
    with pytest.raises(sd.ModelError, match=r"had broken down by the 4 of 'cases' at time 1; .*delay or smooth is neg"):
        sd.log_likelihood(model, observed, {"cases": "SMTH1(1, UNIFORM(-2, -1))"}, errors="poisson")
    with pytest.raises(sd.ModelError, match=r"all but collapsed.*the 50 of 'water' at time 2"):
        sd.log_likelihood(lake(), {"time": [1, 2], "water": [6, 50]}, noise=0.5)


def test_with_no_draws_it_is_exact_and_the_noise_may_be_an_equation():
    model = sd.Model(stop=4, dt=0.01, method="rk4")
    model.flow("decay", "x / 2", out_of=model.stock("x", 10))
    model.converter("tau", 0.2)
    times, seen = np.array([0, 1, 4]), np.array([9, 7, 1.5])
    mean, observed = 10 * np.exp(-times / 2), {"time": times, "x": seen}
    assert sd.log_likelihood(model, observed, noise="tau") == approx(stats.norm.logpdf(seen, mean, 0.2).sum())
    proportional = approx(stats.norm.logpdf(seen, mean, 0.2 * mean).sum(), abs=1e-4)
    assert sd.log_likelihood(model, observed, noise={"x": "tau * x"}) == proportional
    assert sd.log_likelihood(model, observed, errors="proportional", noise=0.2, method="adaptive") == proportional
    assert sd.log_likelihood(model, {"time": [1], "x": [3]}, {"x": 0}, errors="poisson") == -np.inf


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give the sigma"),
        ({"noise": 0}, "above 0"),
        ({"noise": "sigam"}, "sigam"),
        ({"noise": 1, "errors": "poisson"}, "no sigma or dispersion"),
        ({"noise": 1, "particles": 0}, "particles"),
        ({"noise": "0.1 * rain", "sums": "rain"}, "errors='proportional'"),
        ({"noise": 1, "method": "adaptive"}, "rk4"),
    ],
)
def test_bad_arguments_are_refused(given, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.log_likelihood(lake(), {"time": [1, 2], "rain": [3, 4]}, **given)


def test_the_great_tits_agree_with_an_exact_kalman_filter(great_tits):
    model, counts = great_tits
    found = sd.log_likelihood(model, counts, errors="relative", noise=0.15, particles=100_000)
    assert found == approx(-143.0157, abs=0.08)
    comparisons = Comparisons(Observations(model, counts, {}, None, "relative", (), ()), {"birds": 0.15})
    last = ParticleFilter(comparisons).run(np.zeros((1, 0)), 50_000, np.random.default_rng(0), record=lambda at: at)
    logs = np.log(last.records[-1].columns[0, last.records[-1].ancestors])
    assert (logs.mean(), logs.var()) == (approx(5.3106, abs=0.003), approx(0.01457, rel=0.04))


def test_consett_agrees_with_pomp(consett):
    found = sd.log_likelihood(*consett, errors="negative binomial", noise=0.1, sums="reports", particles=30_000)
    assert found == approx(-104.38, abs=0.2)


@pytest.mark.parametrize("suffix", [".stmx", ".mdl"])
def test_the_command_filters_a_file(suffix, tmp_path, cli):
    observed, exact = observed_and_exact(as_sums_of_draws(), {"water": EVERY})
    observed.to_csv(tmp_path / "seen.csv", index=False)
    path = tmp_path / f"lake{suffix}"
    if suffix == ".stmx":
        sd.save(lake(), path)
    else:
        equations = [
            "water = INTEG(RANDOM NORMAL(-99, 99, 3, 1, 0) - 0.4 * water, RANDOM NORMAL(-99, 99, 5, 1, 2))",
            *("INITIAL TIME = 0", "FINAL TIME = 8", "TIME STEP = 0.5", "SAVEPER = 0.5"),
        ]
        path.write_text("".join(f"{equation} ~ ~ |\n" for equation in equations), encoding="utf-8")
    outcome = cli("log-likelihood", path, tmp_path / "seen.csv", "--noise", SIGMA, "--particles", 40_000)
    assert float(outcome.out) == approx(exact, abs=0.12)
