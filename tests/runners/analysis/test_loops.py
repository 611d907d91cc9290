import networkx as nx
import numpy as np
import pytest
from pytest import approx

import sd_models as sd
from runners.analysis.loops.cycles import _has_more_loops


def test_logistic_growth_changes_its_dominant_loop_at_half_of_k(logistic):
    found, fish = sd.loops(logistic), sd.run(logistic)["fish"]
    paths = found.table["path"].to_dict()
    assert (paths["R1"], paths["B1"]) == ("fish -> births -> fish", "fish -> deaths -> fish")
    assert found.table["polarity"]["U1"] == "inactive"
    assert found.dominant["loop"].tolist() == ["R1", "B1"]
    middle = fish.rolling(2).mean()
    assert middle[found.dominant["to"][0]] < 50 < middle[found.dominant["from"][1]]
    early = found.scores["R1"].loc[:15]
    assert early.to_numpy() == approx(1 / (1 + 2 * middle[early.index].to_numpy() / 100))
    assert found.complete


def test_one_equation_can_hold_a_loop_that_changes_polarity(system):
    found = sd.loops(system({"x": (1, "x * (1 - x / 100)")}, stop=10))
    assert found.table["polarity"].tolist() == ["changing"]
    assert found.dominant["polarity"].tolist() == ["reinforcing", "balancing"]
    assert found.dominant["from"][1] == approx(np.log(99), abs=0.1)


def test_link_scores_by_hand(system):
    model = system({"x": (2, "a * b")}, a="x + 1", b="10 - x", dt=0.125, stop=0.125, method="euler")
    # x goes from 2 to 5, a from 3 to 6, b from 8 to 5, and their product from 24 to 30.
    links = sd.loops(model).links.iloc[0]
    assert (links["a", "x change"], links["b", "x change"]) == approx((24 / 6, 9 / 6))
    assert (links["x", "a"], links["x", "b"], links["x change", "x"]) == approx((1, -1, 1))


@pytest.mark.parametrize("call", ["SMTH1(x, 2, 0)", "DELAY1(x, 2, 0)", "SMTHN(x, 2, 1, 0)"])
def test_a_smooth_scores_as_its_stock_and_flow_would(system, call):
    folded = sd.loops(system({"x": (1, "10 - seen")}, seen=call, stop=10))
    spelt = sd.loops(system({"x": (1, "10 - seen"), "seen": (0, "(x - seen) / 2")}, stop=10))
    assert folded.scores.to_numpy() == approx(spelt.scores.to_numpy())
    assert folded.table["polarity"].tolist() == ["balancing"] * 2


def test_each_element_of_an_array_in_a_module_has_its_own_loops(system):
    inner = sd.Model()
    inner.dimension("kind", ["a", "b"])
    inner.converter("r", [0.5, 0.9], dimensions=["kind"])
    inner.converter("crowd", 0)
    inner.flow("growth", "r * n * (1 - crowd / 100)", into=inner.stock("n", 1, dimensions=["kind"]))
    model = sd.Model(stop=10, dt=0.05, method="rk4")
    model.converter("total", "SUM(herd.n)")
    model.module("herd", inner, {"crowd": "total"})
    rates = {"a": (1, "0.5 * a * (1 - total / 100)"), "b": (1, "0.9 * b * (1 - total / 100)")}
    found, flat = sd.loops(model), sd.loops(system(rates, total="a + b", stop=10))
    assert len(found.table) == 4
    assert found.scores.to_numpy() == approx(flat.scores.to_numpy())
    assert "herd.n[a] -> total -> herd.crowd -> herd.growth[a] -> herd.n[a]" in found.table["path"].tolist()


def test_overrides_make_and_break_loops(logistic):
    assert sd.loops(logistic, {"deaths": 1}).dominant["loop"].tolist() == ["R1"]
    assert any("effort" in path for path in sd.loops(logistic, {"effort": "fish / 500"}).table["path"])


def test_a_fixed_delay_passes_its_input_on(system):
    assert sd.loops(system({"x": (1, "DELAY(x, 1) / 10")}, stop=5)).table["polarity"].tolist() == ["reinforcing"]


def test_too_many_loops_are_searched_and_that_is_said(system):
    names = [f"x{number}" for number in range(12)]
    rates = {name: (1 + at, f"{name} * 0.5 - ({' + '.join(names)}) / 1000") for at, name in enumerate(names)}
    found = sd.loops(system(rates, stop=2), most=50)
    assert not found.complete and "too many loops" in found.notes[0]
    assert {f"{name} -> {name} change -> {name}" for name in names} <= set(found.table["path"])


def test_a_link_that_cannot_be_scored_is_named(system):
    found = sd.loops(system({"x": (1, "x / 10 - worst / 20")}, worst="RUNMAX(x)", stop=5))
    assert not found.complete and "'worst" in found.notes[0]


def test_a_model_without_feedback(system):
    assert "No feedback loop" in repr(sd.loops(system({"x": (1, "3")})))


def test_array_links_that_are_switched_off_are_named():
    model = sd.Model(stop=5)
    model.dimension("kind", 2)
    model.converter("switch", 0)
    model.flow("growth", "1 + switch * n", into=model.stock("n", 1, dimensions=["kind"]))
    found = sd.loops(model)
    assert not found.complete and "'growth'" in found.notes[0]
    assert sd.loops(model, {"switch": 1}).table["polarity"].tolist() == ["reinforcing"] * 2


def test_a_goal_with_a_loop_of_its_own_leaves_the_goal_seeking_loop_balancing(system):
    model = system({"demand": (20, "0.2 * demand"), "capacity": (10, "gap / 8")}, gap="demand - capacity", stop=5)
    found, run = sd.loops(model), sd.run(model)
    assert found.table["polarity"][found.table["path"].str.contains("gap")].tolist() == ["balancing"]
    by_hand = -(run["capacity"].diff() / run["gap"].diff()).abs()
    assert found.links["capacity", "gap"].to_numpy() == approx(by_hand.to_numpy()[1:])


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_count_of_loops_never_passes_the_true_one(seed):
    graph = nx.gnp_random_graph(8, 0.35, seed=seed, directed=True)
    assert not _has_more_loops(graph, len(list(nx.simple_cycles(graph))))


def test_the_quick_count_sees_the_loops_of_a_ring_of_forks():
    """Each of 30 forks has two ways through, so there are 2^30 loops, over only 120 links."""
    ways = [(fork, (fork, side), (fork + 1) % 30) for fork in range(30) for side in "ab"]
    graph = nx.DiGraph([link for way in ways for link in (way[:2], way[1:])])
    assert _has_more_loops(graph, 2**30 - 1)
    assert not _has_more_loops(graph, 2**30)
