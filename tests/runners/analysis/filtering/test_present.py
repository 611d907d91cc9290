"""States, forecasts and decisions from the fit of a random model, held against the conditional normal distribution."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import sd_models as sd
from sd_models import ecology

TIMES, SEEN = np.arange(1, 9), np.array([0.5, 2.4, 2.9, 5.6, 5.2, 7.9, 11.0, 14.2])


def walk(more=0):
    """Each step's luck reaches `arrived` two steps later, so at any time some of it is still on its way."""
    model = sd.Model(stop=8 + more, dt=1)
    model.converter("drift", 1), model.converter("push", 0)
    model.flow("change", "NORMAL(drift, 1, 7) + push", into=model.stock("x", 0))
    model.flow("arriving", "DELAY(change, 2, 0)", into=model.stock("arrived", 0))
    return model


def exact(time):
    """The mean and standard deviation of x, given all the observations and a drift of 1."""
    gain = np.linalg.solve(np.minimum.outer(TIMES, TIMES) + np.eye(8), np.minimum(time, TIMES))
    return time + gain @ (SEEN - TIMES), np.sqrt(time - gain @ np.minimum(time, TIMES))


@pytest.fixture(scope="module")
def fit():
    return sd.calibrate(walk(), {"time": TIMES, "x": SEEN}, {"drift": stats.norm(1, 0.01)}, noise=1)


@pytest.fixture(scope="module")
def draws(fit):
    pytest.importorskip("arviz_stats")
    return fit.sample(1500)


def test_states_and_forecasts_are_those_of_the_kalman_smoother(fit):
    states, forecast = fit.states.set_index(["variable", "time"]), fit.predict(times=[12]).iloc[0]
    for row, time in [(states.loc["x", 3], 3), (states.loc["x", 8], 8), (states.loc["arrived", 8], 6), (forecast, 12)]:
        mean, spread = exact(time)
        assert list(row[["low", "median", "high"]]) == approx(
            mean + spread * np.array([-1.96, 0, 1.96]), abs=0.3 * spread
        )
    assert fit.fitted["x"].to_numpy() == approx([exact(time)[0] for time in range(9)], abs=0.25)
    # The first forecast is the drift, and the second adds half of the first surprise.
    assert fit.residuals["fitted"][:2].tolist() == approx([1, 2 + (SEEN[0] - 1) / 2], abs=0.1)


@pytest.mark.parametrize("variable, time, pushes", [("x", 11, 3), ("arrived", 9, 1)])
def test_a_policy_acts_from_the_present_and_meets_future_luck(draws, variable, time, pushes):
    goal = f"{variable} >= 20"
    plan = sd.optimize(walk(3), {"push": (0, 20)}, minimize="push", subject_to=goal, over=draws, chance=0.9)
    mean, spread = exact(time)
    assert plan.value * pushes == approx(20 - mean + 1.2816 * spread, abs=0.15 * spread)
    assert plan.checked_chance == approx(0.9, abs=0.04)


def test_a_plan_from_the_present_is_not_run_from_the_start(fit, draws):
    model, few = walk(2), draws.iloc[:200]
    plan = sd.optimize(model, {"push": {0, 3}}, maximize="x", over=few)
    with pytest.raises(sd.ModelError, match=r"from a fit's last observation on.*sd\.sweep\(model, draws"):
        sd.run(model, plan.overrides)
    swept = sd.sweep(model, few, overrides=plan.overrides, times="final")["x"].mean()
    predicted = fit.predict(few, times=[10], overrides=plan.overrides)["median"].item()
    compared = sd.compare(model, {"plan": plan.overrides}, over=few, maximize="x").table["mean"].item()
    assert [swept, predicted, compared] == approx([exact(10)[0] + 2 * 3] * 3, abs=0.5)
    assert sd.run(model, dict(plan.overrides))["push"].iloc[0] == 3


@pytest.mark.parametrize("overrides, gain", [({"push": 2}, 4), ({"drift": 0}, -2), ({"change": 5}, 8)])
def test_a_forecast_under_a_policy_keeps_the_past(fit, overrides, gain):
    medians = fit.predict(times=[8, 10], overrides=overrides)["median"]
    assert medians.tolist() == approx([exact(8)[0], exact(10)[0] + gain], abs=0.15)


def test_a_fit_that_a_refusal_cuts_short_says_so():
    model = sd.Model(stop=1, dt=0.05)
    model.converter("rate", 0.5), model.flow("deaths", "rate * birds", out_of=model.stock("birds", 200))
    whole, counts = sd.stochastic(model), {"time": [0.25, 0.5], "birds": [74, 27]}
    with pytest.raises(sd.ModelError, match=r"(?s)beyond the values that the model can run.*'rate'"):
        sd.calibrate(whole, counts, {"rate": (0, 5)}, noise=10, dt=0.025)
    assert sd.calibrate(whole, counts, {"rate": (0, 5)}, noise=10, dt=0.01).parameters["rate"] == approx(4, abs=0.3)


def test_each_experiment_has_a_present_of_its_own():
    pytest.importorskip("arviz_stats")
    seen = {"site": ["a", "a", "b", "b"], "time": [1, 2, 1, 4], "x": [1, 3, 0, 2], "x SE": [0.1] * 4}
    seen["arrived"] = [None, None, None, 1]
    errors, noise = {"x": "x SE"}, {"arrived": 10}
    fit = sd.calibrate(walk(), seen, {"drift": stats.norm(1, 0.01)}, errors=errors, noise=noise, by="site")
    draws, given = fit.sample(400), {"parameters": {"push": (0, 1)}, "maximize": "x"}
    ends = [sd.optimize(walk(), over=fit.draws_for(site, draws), **given).value for site in "ab"]
    assert ends == approx([3 + 6 * 2, 2 + 4 * 2], abs=0.4)
    with pytest.raises(sd.ModelError, match="draws_for"):
        sd.optimize(walk(), over=draws, **given)


def test_the_command_line_goes_from_counts_to_a_policy(cli, tmp_path, monkeypatch):
    pytest.importorskip("arviz_stats")
    monkeypatch.chdir(tmp_path)
    sd.save(walk(1), "walk.stmx"), pd.DataFrame({"time": TIMES, "x": SEEN}).to_csv("seen.csv", index=False)
    fitting = "calibrate walk.stmx seen.csv --vary drift=0.99:1.01 --noise 0.99:1.01 --particles 300 --sample 400"
    deciding = "optimize walk.stmx --vary push=0:1 --maximize x --over draws.csv"
    assert cli(*fitting.split(), "-o", "draws.csv")[0] == 0
    assert float(cli(*deciding.split())[1].split()[2]) == approx(exact(9)[0] + 1, abs=0.25)


def test_what_is_in_a_delay_arrives_whatever_the_policy(draws):
    with pytest.warns(sd.ModelWarning, match="made no difference"):
        plan = sd.optimize(walk(2), {"push": (0, 20)}, maximize="arrived", over=draws)
    assert (plan.value, plan.outcomes["arrived"].std()) == approx(exact(8), abs=0.1)


def test_overrides_and_schedules_do_not_rewrite_the_past(draws):
    given = {"maximize": "x", "over": draws.iloc[:400], "schedule": {"push": [8, 9]}}
    plan = sd.optimize(walk(2), {"push": (0, 1)}, {"drift": "TIME"}, **given)
    assert plan.value == approx(exact(8)[0] + 8 + 9 + 2, abs=0.3)
    faster = sd.optimize(walk(2), {"drift": (0, 3)}, maximize="x", over=draws.iloc[:400])
    assert faster.value == approx(exact(8)[0] + 2 * 3, abs=0.3)
    with pytest.raises(sd.ModelError, match="have lost 'drift'"):
        sd.optimize(walk(2), {"push": (0, 1)}, maximize="x", over=draws.drop(columns="drift"))
    with pytest.raises(sd.ModelError, match="lies in their past"):
        sd.optimize(walk(2), {"push": (0, 1)}, {"x": 3}, **given)
    with pytest.raises(sd.ModelError, match="give a later stop"):
        sd.optimize(walk(), {"push": (0, 1)}, maximize="x", over=draws)


def test_draws_keep_their_state_in_a_file_or_say_that_they_lost_it(draws, tmp_path):
    some, given = draws.sample(300, random_state=0), {"parameters": {"push": (0, 1)}, "maximize": "x"}
    sd.write_results(some, tmp_path / "kept.csv"), some.to_csv(tmp_path / "lost.csv", index=False)
    assert sd.optimize(walk(1), over=tmp_path / "kept.csv", **given).value == approx(exact(9)[0] + 1, abs=0.3)
    with pytest.raises(sd.ModelError, match="present state"):
        sd.optimize(walk(1), over=tmp_path / "lost.csv", **given)
    with pytest.raises(sd.ModelError, match="present state"):
        sd.sweep(walk(1), tmp_path / "lost.csv")


def test_a_sweep_goes_on_from_the_present(draws):
    runs = sd.sweep(walk(3), draws)
    assert list(runs) == ["drift", "present time", "push", "x", "change", "arrived", "arriving"]
    x, change = runs["x"].unstack(), runs["change"].unstack()
    for time in (3, 8, 11):
        assert (x[time].mean(), x[time].std()) == approx(exact(time), abs=0.15)
    assert x.diff(axis=1).to_numpy()[:, 1:] == approx(change.to_numpy()[:, :-1])
    assert runs["arrived"].unstack()[10].to_numpy() == approx(x[8].to_numpy())


@pytest.mark.parametrize(
    "columns, overrides, gains",
    [
        ({"push": [1, 3]}, {}, [2, 6]),
        ({"push": ["TIME", 3]}, {}, [8 + 9, 6]),
        ({"push": [1, 3]}, {"drift": 0}, [0, 4]),
    ],
)
def test_what_a_sweep_adds_to_the_draws_acts_from_the_present(draws, columns, overrides, gains, tmp_path):
    scenarios = draws.iloc[:600].assign(**{name: 300 * cells for name, cells in columns.items()})
    path = sd.sweep(walk(2), scenarios, overrides=overrides, variables=["x"], times=[8, 10], output=tmp_path / "x.csv")
    means = pd.read_csv(path)["x"].to_numpy().reshape(300, 2, 2).mean(axis=0)
    assert means == approx(np.array([[exact(8)[0], exact(10)[0] + gain] for gain in gains]), abs=0.3)


def test_an_uncertain_future_does_not_rewrite_the_past_of_a_policy(draws):
    plan = sd.optimize(walk(2), {"drift": (0, 1)}, maximize="x", over=draws.iloc[:400].assign(push=5))
    assert plan.value == approx(exact(10)[0] + 2 * 5, abs=0.3)


def test_draws_run_from_the_start_only_if_that_is_asked_for(fit, draws):
    assert sd.sweep(walk(), fit.draws_from_start(draws), times=[0, 8])["x"].unstack()[8].std() < 0.1
    with pytest.raises(sd.ModelError, match="draws_from_start"):
        sd.sweep(walk(1), draws[["drift"]])
    with pytest.raises(sd.ModelError, match="give a later stop"):
        sd.sweep(walk(), draws)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_long_series_is_shared_out_among_the_rows_of_a_file(draws, suffix, tmp_path):
    pytest.importorskip("pyarrow")
    some, path = draws.iloc[:50].copy(), tmp_path / f"draws.{suffix}"
    some.attrs["fitted with"] = some.attrs["fitted with"].replace(" ", " " * 4000)
    assert len(some.attrs["fitted with"]) > 150_000
    sd.write_results(some, path)
    assert sd.sweep(walk(1), path, times=[9])["x"].tolist() == approx(sd.sweep(walk(1), some, times=[9])["x"].tolist())
    if suffix == "csv":
        assert path.stat().st_size < 2 * len(some.attrs["fitted with"])
        pd.read_csv(path).iloc[:20].to_csv(path, index=False)
        with pytest.raises(sd.ModelError, match="only 20 of 50 are left"):
            sd.sweep(walk(1), path)


def test_a_flow_that_was_observed_keeps_the_draw_that_was_weighed():
    model = sd.Model(stop=4, dt=1)
    model.converter("mean", 0), model.flow("catch", "NORMAL(mean, 1)", into=model.stock("total", 0))
    fit = sd.calibrate(model, {"time": [0, 1, 2], "catch": [1, -1, 2]}, {"mean": stats.norm(0, 0.01)}, noise=0.5)
    medians = fit.states.set_index(["variable", "time"])["median"]
    assert medians["catch"].tolist() == approx([0.8, -0.8, 1.6], abs=0.1) and medians["total", 1] == approx(
        0.8, abs=0.1
    )
    assert fit.predict(times=[3])[["low", "high"]].iloc[0].tolist() == approx([-1.96, 1.96], abs=0.2)


def test_a_cull_starts_from_the_numbers_of_today_and_meets_bad_years(tmp_path):
    """With so little growth or crowding, the logarithm is a random walk. A fox vanishes if it falls below 1."""
    pytest.importorskip("arviz_stats")
    community = ecology.Community(r={"fox": 1e-6}, K=1e6, alpha=0, initial={"fox": 100})
    model = ecology.community_model(community, discrete=True, stop=3)
    model.converter("s", 0.5), model.flow("luck", "fox * (EXP(NORMAL(0, s)) - 1)", into="fox")
    counts = pd.DataFrame({"time": [1, 2, 3], "fox": [50, 30, 20]})
    fit = sd.calibrate(model, counts, {"s": stats.norm(0.5, 0.001)}, errors="relative", noise=0.05)
    sd.write_results(fit.sample(1000), tmp_path / "draws.csv")
    found = ecology.assess_cull(community, ecology.Control(0.9), discrete=True, at=1, over=tmp_path / "draws.csv")
    # It ends at 20 (exp(luck) - 0.9).
    assert found.probabilities.loc["fox", "vanishes"] == approx(stats.norm.cdf(np.log(0.95) / 0.5), abs=0.05)


def test_the_long_run_of_a_cull_with_luck_is_that_of_a_plain_simulation():
    """The cull is near the limit of what the foxes can bear, so luck decides whether they vanish."""
    pytest.importorskip("arviz_stats")
    community = ecology.Community(r={"fox": 0.5}, K=100, alpha=0, initial={"fox": 100})
    model = ecology.community_model(community, discrete=True, stop=2)
    model.converter("s", 0.15), model.flow("luck", "fox * (EXP(NORMAL(0, s)) - 1)", into="fox")
    counts = pd.DataFrame({"time": [1, 2], "fox": [90, 80]})
    fit = sd.calibrate(model, counts, {"s": stats.norm(0.15, 0.001)}, errors="relative", noise=0.05)
    cull, draws = ecology.Control(0.71), fit.sample(2000)
    found = ecology.assess_cull(community, cull, discrete=True, over=draws)
    random, fox, mean = np.random.default_rng(0), np.full(20_000, 80.0), 0
    for year in range(80):
        mean += fox / 40 * (year >= 40)
        fox = np.maximum(fox * (np.exp(random.normal(0, 0.15, len(fox))) + 0.5 * (1 - fox / 100) - 0.71), 0)
    expected = (mean <= 1e-6 * 100).mean()
    assert 0.2 < expected < 0.8
    assert found.probabilities.loc["fox", ["vanishes", "falls"]].tolist() == approx([expected, 1 - expected], abs=0.04)
    with pytest.raises(sd.ModelError, match="breaks down in"):
        ecology.assess_cull(community, cull, discrete=True, over=draws.iloc[:200].assign(s=0.5))


def test_a_front_and_a_comparison_go_on_from_the_present(draws):
    pytest.importorskip("pymoo")
    futures = draws.iloc[:300]
    front = sd.pareto(walk(2), {"push": range(3)}, maximize="x", minimize="push", over=futures)
    compared = sd.compare(walk(2), front.table, over=futures, maximize="x").table
    assert front.table["x"].tolist() == approx(exact(10)[0] + np.array([4, 2, 0]), abs=0.35)
    assert compared["mean"].tolist() == approx(front.table["x"].tolist())
    # With the same past and the same luck, the regret is the same in every future.
    assert compared["max_regret"].tolist() == approx([0, 2, 4])
