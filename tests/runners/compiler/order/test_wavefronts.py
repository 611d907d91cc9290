"""Large arrays whose elements depend on each other stay loops, and give the numbers of the unrolled equations."""

import random

import numpy as np
import pytest

import sd_models as sd
from runners.compiler.order import schedule, unrolling, wavefronts
from runners.compiler.stocks import valves
from runners.runtime.compiled_model import COMPILED_MODELS
from runners.simulation import Simulation


def trips(size, seed=0, method="euler"):
    """Zones that would send out more than they hold, so that their cuts matter."""
    model, chance = sd.Model(stop=1.5, dt=0.5, method=method), np.random.default_rng(seed)
    zones = [model.dimension(name, size) for name in ("From", "To")]
    model.converter("rate", chance.random((size, size)) * 8 / size, dimensions=zones)
    model.stock("home", chance.random(size) * 10, non_negative=True, dimensions=zones[0])
    return model, zones


def random_network(seed):
    chance = random.Random(seed)
    model, zones = trips(chance.choice([3, 4, 5]), seed, chance.choice(["euler", "rk2"]))
    model.stock("away", 0.5, non_negative=True, dimensions=zones[1])
    model.stock("road", 0.1, non_negative=True, dimensions=zones)
    model.flow("leaving", "rate * home[From]", out_of="home", into="road", non_negative=True, dimensions=zones)
    model.flow("landing", "3 * road + 0.2", out_of="road", non_negative=True)
    choices = [
        ("SUM(landing[*, From])", None, "home", zones[:1]),
        ("IF From = 2 THEN 1 ELSE SUM(landing[From, *])", None, "home", zones[:1]),
        ("SUM(landing[2:3, From])", None, "home", zones[:1]),
        ("landing[To, From]", None, "road", zones),
        ("IF From = To OR TIME > 1 THEN 0.3 ELSE landing[To, From]", None, "road", zones),
        ("landing[From, To - 1] / 2", None, "road", zones),
        ("landing[1 + INT(TIME), To] / 4", None, "road", zones),
        ("rate * away[To]", "away", "home", zones),
        ("rate * (home[From] - 9 * away[To])", "home", "away", zones),
        ("2 * road", "road", "away", zones),
    ]
    for number, (equation, source, sink, dimensions) in enumerate(chance.sample(choices, chance.randint(1, 3))):
        one_way = " - 9" not in equation
        model.flow(f"f{number}", equation, out_of=source, into=sink, non_negative=one_way, dimensions=dimensions)
    return model


@pytest.mark.parametrize("seed", range(16))
def test_wavefronts_give_the_numbers_of_the_unrolled_equations(seed, monkeypatch):
    for module in (unrolling, wavefronts):
        monkeypatch.setattr(module, "LARGE_COMPONENT", (12, 300)[seed % 2])
    monkeypatch.setattr(COMPILED_MODELS, "get", lambda key: None)
    monkeypatch.setattr(wavefronts, "_FEWEST_IN_ALL", 10**9)
    unrolled = sd.run(random_network(seed), engine="python")

    monkeypatch.setattr(wavefronts, "_FEWEST_IN_ALL", 0)
    monkeypatch.setattr(wavefronts, "_FEWEST_IN_A_LOOP", 1)
    monkeypatch.setattr(wavefronts, "_FEWEST_TURNS", (4, 1)[seed % 4 < 2])
    monkeypatch.setattr(wavefronts, "_FEWEST_REPEATED_OPERATIONS", 1)
    monkeypatch.setattr(schedule, "_FEWEST_REPEATS", 2)
    monkeypatch.setattr(valves, "_FEW", 1)
    monkeypatch.delattr(unrolling, "_Unrolled")
    assert sd.run(random_network(seed), engine=("python", "native")[seed % 3 == 0]).equals(unrolled)


def test_an_origin_destination_model_is_a_few_loops_and_serves_its_flows_in_order():
    model, zones = trips(60)
    model.flow("leaving", "rate * home[From]", out_of="home", non_negative=True, dimensions=zones)
    model.flow("arriving", "SUM(leaving[*, From])", into="home", non_negative=True)
    assert len(Simulation(model).compiled.schedule.each_step) < 10

    result = sd.run(model)
    rate, home = (result.filter(like=name).to_numpy()[0] for name in ("rate", "home"))
    served = np.minimum(np.cumsum(rate.reshape(60, 60) * home[:, None], axis=1), home[:, None] / 0.5)
    leaving = np.diff(served, axis=1, prepend=0)
    assert result.filter(like="leaving").to_numpy()[0] == pytest.approx(leaving.ravel(), abs=1e-12)
    assert result.filter(like="home").sum(axis=1).tolist() == pytest.approx([home.sum()] * 4)


def passes(rate, method="euler"):
    """Each pass over the hours starts from the total of the pass before."""
    model = sd.Model(stop=2, method=method)
    both = [model.dimension("hour", 50), model.dimension("turn", 20)]
    model.converter("rate", rate)
    model.converter("x", "IF turn = 1 THEN hour ELSE MAX(x[hour, turn - 1] * rate, total[turn - 1])", dimensions=both)
    model.converter("total", "SUM(x[*, turn]) / 60 + turn", dimensions=both[1])
    model.stock("first", "total[20]")
    return model


def last_total(rate):
    x = np.arange(1.0, 51)
    for turn in range(1, 20):
        x = np.maximum(x * rate, x.sum() / 60 + turn)
    return x.sum() / 60 + 20


@pytest.mark.parametrize(("rate", "method"), [("0.9", "euler"), ("0.9 + TIME / 10", "rk4"), ("INIT(0.9)", "adaptive")])
def test_one_assignment_serves_every_pass(rate, method):
    model = passes(rate, method)
    plan = Simulation(model).compiled.schedule
    written = [each for each in (*plan.constants, *plan.initial, *plan.each_step) if not each.target.array.shared]
    assert len(set(written)) < 30 < len(written)
    for engine in ("native", "python"):
        result = sd.run(model, engine=engine, times=[0, 2])
        assert result["total[20]"].tolist() == pytest.approx(list(map(last_total, result["rate"])))
        assert result["first"].tolist() == pytest.approx([last_total(0.9)] * 2)


def test_passes_in_a_sweep():
    rates = np.linspace(0.8, 1.1, 11)
    result = sd.sweep(passes("0.9"), sd.grid(rate=rates), variables="total[20]", times="final")
    assert result["total[20]"].tolist() == pytest.approx(list(map(last_total, rates)))


def test_passes_inside_a_loop_that_is_solved():
    model = passes("SIMULTANEOUS(0.5 + total[20] / 1000, 0.5)")
    row = sd.run(model, times=[0]).iloc[0]
    assert row["rate"] == pytest.approx(0.5 + last_total(row["rate"]) / 1000, rel=1e-4)


def test_a_circle_in_a_large_array_is_named():
    model, zones = trips(30)
    model.converter("echo", "1 + echo[To, From]", dimensions=zones)
    with pytest.raises(sd.ModelError, match=r"circular equations: echo\[1, 1\] -> echo\[1, 1\]"):
        sd.run(model)


@pytest.mark.parametrize("seed", range(20))
def test_components_are_those_of_networkx_and_follow_what_they_need(seed):
    import networkx as nx

    chance = random.Random(seed)
    needs = {item: [chance.randrange(32) for _ in range(chance.randint(0, 3))] for item in range(30)}
    graph = nx.DiGraph({item: [need for need in needed if need < 30] for item, needed in needs.items()})
    found = list(unrolling.components(needs))
    assert sorted(found) == sorted(map(sorted, nx.strongly_connected_components(graph)))
    place = {item: index for index, members in enumerate(found) for item in members}
    assert all(place[need] <= place[item] for item, need in graph.edges)
