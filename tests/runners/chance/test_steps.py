"""The choice of DT, against the master equation, closed forms and an ODE solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sd_models as sd

pytestmark = pytest.mark.filterwarnings("error::sd_models.ModelWarning")


def master_equation(births, deaths, start, time):
    """The chance of each size from 0 to 79."""
    n = np.arange(80.0)
    generator = np.diag(births(n)[:-1], 1) + np.diag(deaths(n)[1:], -1)
    return expm(time * (generator - np.diag(generator.sum(axis=1))))[start]


def island(**specs):
    model = sd.Model(**{"stop": 5} | specs)
    size = model.stock("N", 3)
    model.converter("b", 1), model.converter("d", 0.6)
    model.flow("births", "b * N", into=size)
    model.flow("deaths", "d * N + 0.04 * N^2", out_of=size)
    return model


@pytest.mark.parametrize("specs", [{}, {"dt": 2.5}, {"dt": 1 / 7}])
def test_extinction_is_that_of_the_master_equation_at_any_dt(specs, replicates, assert_mean):
    chances = master_equation(lambda n: n, lambda n: 0.6 * n + 0.04 * n**2, 3, 5)
    final = replicates(sd.stochastic(island(**specs)), ["N"])["N"]
    assert_mean(final == 0, chances[0])
    assert_mean(final, chances @ np.arange(80))
    assert (final % 1 == 0).all()


@pytest.mark.parametrize(
    ("equation", "births", "deaths"),
    [
        ("b * N - d * N", lambda n: n, lambda n: 0.6 * n),
        ("net * N", lambda n: n, lambda n: 0.6 * n),
        ("b * N * (1 - N / 4)", lambda n: n, lambda n: n**2 / 4),
        ("(b - d) * N * (1 - N / 9)", lambda n: n + 0.6 * n**2 / 9, lambda n: 0.6 * n + n**2 / 9),
        ("-d * N", lambda n: 0 * n, lambda n: 0.6 * n),
    ],
)
def test_a_net_flow_is_split_into_its_births_and_deaths(equation, births, deaths, replicates, assert_mean):
    model = sd.Model(stop=2)
    model.converter("b", 1), model.converter("d", 0.6), model.converter("net", "b - d")
    model.flow("growth", equation, into=model.stock("N", 2))
    assert_mean(replicates(sd.stochastic(model), ["N"])["N"] == 0, master_equation(births, deaths, 2, 2)[0])


def test_a_split_flow_follows_an_override_of_the_converter_that_it_was_read_from(replicates, assert_mean):
    model = sd.Model(stop=2)
    model.converter("b", 1), model.converter("d", 0.6), model.converter("net", "b - d")
    model.flow("growth", "net * N", into=model.stock("N", 20))
    assert_mean(replicates(sd.stochastic(model), ["N"], 1000, {"net": -1})["N"], 20 * np.exp(-2))


def test_a_share_or_a_number_of_others_is_no_net_flow():
    model = sd.Model(stop=1)
    model.stock("S", 30), model.stock("I", 2), model.converter("cover", 0.5)
    model.flow("infection", "0.05 * I * (32 - I) * (1 - cover)", out_of="S", into="I")
    model.flow("fights", "0.01 * I * (I - 1) * (1 - cover)", out_of="I")
    assert not [variable.name for variable in sd.stochastic(model) if "losses" in variable.name]


def test_a_net_flow_that_hides_its_parts_is_refused_unless_asked_for(replicates, assert_mean):
    model = sd.Model(stop=2)
    model.flow("growth", "N * LN(100 / N)", into=model.stock("N", 400))
    with pytest.raises(sd.ModelError, match=r"'growth': it is a net flow.*net="):
        sd.stochastic(model)
    final = replicates(sd.stochastic(model, net="growth"), ["N"], 200)["N"]
    assert final.mean() == pytest.approx(100 * 4 ** np.exp(-2), rel=0.01)


def test_a_run_whose_rates_are_too_fast_or_negative_is_refused():
    chance = sd.stochastic(island())
    for changes in ({"overrides": {"d": 40}}, {"overrides": {"b": 40}}, {"dt": 0.5}):
        with pytest.raises(sd.ModelError, match=r"at time 0, DT is too long for these rates.*'N'.*smaller dt"):
            sd.run(chance, **changes, variables=["N"])
    with pytest.raises(sd.ModelError, match="'births' has turned negative"):
        sd.run(chance, {"b": -1}, variables=["N"])
    for deaths in (40, "20 + 20 * b"):
        with pytest.raises(sd.ModelError, match=r"DT is too long.*smaller dt.*in scenario 'harsh'"):
            sd.sweep(chance, {"mild": {"d": 0.6}, "harsh": {"d": deaths}}, variables=["N"], times="final")
    assert sd.run(chance, {"d": 40}, dt=1 / 1024)["N"].iloc[-1] == 0


@pytest.mark.parametrize("start", [20, 1e6])
def test_a_constant_flow_that_an_override_ties_to_its_stock_is_checked(start, replicates):
    model = sd.Model(stop=10)
    model.converter("quota", 0), model.converter("stocking", 0)
    model.flow("catch", "quota", out_of=model.stock("N", start))
    model.flow("release", "stocking", into=model.stock("M", start))
    chance = sd.stochastic(model)
    for fast in ({"quota": "10 * N"}, {"catch mean rate": "200 * N"}, {"stocking": "10 * M"}):
        with pytest.raises(sd.ModelError, match="DT is too long"):
            replicates(chance, ["N", "M"], 20, fast)
    emptying = {"quota": "INIT(N) * (1 + SIN(TIME))", "stocking": "RAMP(1000)", "M": 0}
    cut = {"quota": "INIT(N) / (1 + STEP(1, 0.9))"}
    for right in (emptying, cut, {"quota": "STEP(INIT(N), 5)"}, {"quota": "N"}):
        assert replicates(chance, ["N", "M"], 200, right)["N"].mean() < start / 100


@pytest.mark.parametrize(
    ("side", "written", "new"),
    [
        ("out_of", "1", "0.5 * N^2"),
        ("out_of", "1 + STEP(1, 5)", "SQRT(N) * pressure"),
        ("into", "1", "3 * N^1.2"),
        ("into", "1", "100 * MAX(0, 50 - N)"),
        ("into", "0.01 * N + 1", "10 * N + 1"),
        ("into", "0.01 * N - 1", "-3 * N^1.1"),
    ],
)
def test_any_tie_to_the_stock_is_checked_after_an_override_or_an_edit(side, written, new, tmp_path):
    model = sd.Model(stop=20)
    model.converter("pressure", "2 * N")
    model.flow("change", written, **{side: model.stock("N", 20)})
    sd.save(sd.stochastic(model), tmp_path / "chance.stmx")
    chance = sd.load(tmp_path / "chance.stmx")
    assert sd.run(chance, stop=0.25)["N"].notna().all()
    with pytest.raises(sd.ModelError, match="DT is too long"):
        sd.run(chance, {"change mean rate": new}, stop=0.25)
    assert sd.run(chance, {"change mean rate": new}, stop=0.25, dt=2**-14, times="final")["N"].notna().all()
    chance["change mean rate"] = new
    with pytest.raises(sd.ModelError, match="DT is too long"):
        sd.run(chance, stop=0.25)


def test_births_that_share_a_flow_with_immigrants_set_the_step(replicates):
    model = sd.Model(stop=100)
    model.flow("arriving", "IF TIME < 1 THEN 4 * N + 10 ELSE 0", into=model.stock("N", 1000))
    assert replicates(sd.stochastic(model), ["N"], 50)["N"].mean() == pytest.approx(1002.5 * np.exp(4) - 2.5, rel=0.02)


def test_a_jump_in_arrivals_is_not_taken_for_births(replicates, assert_mean):
    model = sd.Model(stop=4)
    model.flow("arriving", "(0.3 + STEP(100, 2)) * (1 - N / 500)", into=model.stock("N", 2), non_negative=True)
    chance = sd.stochastic(model)
    assert chance.dt > 0.01
    assert_mean(replicates(chance, ["N"], 2000)["N"], 500 - 498 * np.exp(-201.2 / 500))


def test_a_large_epidemic_follows_its_differential_equations(replicates):
    model = sd.Model(stop=8)
    model.stock("S", 1e8), model.stock("I", 1e6), model.stock("R", 0)
    model.flow("infection", "2 * S * I / (S + I + R)", out_of="S", into="I")
    model.flow("recovery", "I", out_of="I", into="R")
    times = [2, 4, 8]

    def rates(_, y):
        return [-2 * y[0] * y[1] / 1.01e8, 2 * y[0] * y[1] / 1.01e8 - y[1]]

    exact = solve_ivp(rates, (0, 8), [1e8, 1e6], t_eval=times, rtol=1e-10).y[1]
    runs = replicates(sd.stochastic(model), ["I"], 32, times=times)["I"]
    np.testing.assert_allclose(runs.to_numpy().reshape(32, 3).mean(axis=0), exact, rtol=1e-3)


def test_a_season_that_falls_between_the_steps_of_the_model_is_found(replicates, assert_mean):
    model = sd.Model(stop=200)
    model.flow("arriving", "SIN(PI * TIME)^2", into=model.stock("arrived", 0))
    assert_mean(replicates(sd.stochastic(model), ["arrived"], 100)["arrived"], 100)


def test_steps_in_time_and_pulses_move_what_they_did(replicates, assert_mean):
    model = sd.Model(stop=10)
    model.flow("arriving", "STEP(1000, 5)", into=model.stock("arrived", 0))
    model.flow("release", "PULSE(10, 2, 0)", into=model.stock("released", 0))
    model.flow("cull", "PULSE(0.25 * released, 6, 0)", out_of="released")
    runs = replicates(sd.stochastic(model), ["arrived", "released"], times=[3, 10])
    assert (runs["released"].iloc[::2] == 10).all()
    assert_mean(runs["arrived"].iloc[1::2], 5000)
    assert_mean((runs["released"].iloc[1::2] - 7.5) ** 2, 10 * 0.25 * 0.75)


@pytest.mark.parametrize(
    "equation", ["0.5 * N / DT", "0.5 * PREVIOUS(N, N)", "N * UNIFORM(0.4, 0.6)", "IF TIME = 0 THEN N / 2 ELSE 0"]
)
def test_a_flow_that_counts_steps_needs_to_be_told_what_a_step_is(equation, replicates, assert_mean):
    model = sd.Model(stop=1)
    model.flow("deaths", equation, out_of=model.stock("N", 10))
    with pytest.raises(sd.ModelError, match=r"'deaths': it depends on the length of a step.*discrete=True"):
        sd.stochastic(model)
    chance = sd.stochastic(model, discrete=True)
    assert chance.dt == 1
    assert_mean(replicates(chance, ["N"])["N"], 5)


def test_a_cap_of_the_stock_over_dt_may_shrink_with_it(replicates, assert_mean):
    model = sd.Model(stop=2)
    model.flow("sales", "MIN(3, N / DT)", out_of=model.stock("N", 100))
    assert_mean(replicates(sd.stochastic(model, discrete=False), ["N"])["N"], 94)


@pytest.mark.parametrize(
    ("arrivals", "service", "discrete"),
    [
        ("2", "MIN(4, queue / DT)", None),
        ("2", "MIN(most, 4)", None),
        ("2", "IF queue < 4 * DT THEN queue / DT ELSE 4", False),
        ("0.5 * calls", "4", None),
    ],
)
def test_a_queue_with_one_server_is_idle_as_often_as_theory_says(arrivals, service, discrete, replicates, assert_mean):
    model = sd.Model(stop=40)
    queue = model.stock("queue", 0)
    model.converter("most", "queue / DT")
    model.flow("calls", 4, into=model.stock("callers", 0))
    model.flow("arriving", arrivals, into=queue)
    model.flow("served", service, out_of=queue)
    final = replicates(sd.stochastic(model, discrete=discrete), ["queue"], 1000)["queue"]
    assert_mean(final == 0, 0.5)
    assert_mean(final, 1)


def test_rates_that_no_step_can_follow_are_refused_by_name():
    model = sd.Model(stop=1000)
    model.flow("deaths", "1e9 * N", out_of=model.stock("N", 10))
    with pytest.raises(sd.ModelError, match=r"'N': its flows reach 1e\+09 for each individual"):
        sd.stochastic(model)
