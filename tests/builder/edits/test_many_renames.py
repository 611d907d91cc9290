"""Renames go by an index and wait to reach the diagram, which must not show in what they give."""

import pickle
import random
from itertools import pairwise
from pathlib import Path

import pytest

import sd_models as sd
from builder.edits import coflows
from builder.edits.journal import apply
from builder.edits.renaming import Remove, Rename

GUILD = Path(__file__).parents[3] / "examples" / "guild.stmx"


def afresh(model):
    """A copy has no index, and this one has no change waiting."""
    assert model.presentation.diagram and model.presentation.interface
    return model.copy()


@pytest.mark.parametrize("seed", range(6))
def test_a_run_of_edits_gives_what_each_gives_in_a_fresh_model(seed):
    chance, model = random.Random(seed), sd.load(GUILD)
    expected, spare = sd.load(GUILD), ["a", "b", "c"]
    for step in range(60):
        name, other = chance.sample([variable.name for variable in expected], 2)
        kind = chance.choice(["rename"] * 5 + ["redefine", "declare", "delete", "undo"])
        new = spare.pop(chance.randrange(len(spare))) if kind == "rename" else f"new {step}"
        spare += [name] if kind == "rename" else []
        expected = afresh(expected)
        for own in (model, expected):
            if kind == "rename":
                own.rename(name, new)
            elif kind == "redefine":
                own[name] = 2 * own[other]
            elif kind == "declare":
                own.converter(new, own[name] + 1)
            elif kind == "delete":
                del own[name]
        if kind == "undo":
            apply(model, Rename(name, new), Remove(other)).undo()
        assert list(model.variables) == list(expected.variables)
    assert model == expected == pickle.loads(pickle.dumps(model))


def test_all_can_be_renamed_in_a_loop_over_the_model_again_and_again():
    model = sd.load(GUILD)
    before = sd.run(model)
    for _ in range(2):
        for variable in model:
            model.rename(variable, f"{variable.name} x")
    assert sd.run(model).equals(before.add_suffix(" x x"))
    drawn = {icon.node for icon in model.presentation.diagram.view.symbols}
    assert drawn == set(model.variables)


def with_coflows(names):
    """`names` maps each letter to a name. The coflow e follows a coflow."""
    a, b, c, d, e, f, g, h = (names[letter] for letter in "abcdefgh")
    model = sd.Model(stop=3)
    ages = model.dimension("Age", 3)
    host, other = model.stock(a, [3, 2, 1], dimensions=ages, non_negative=True), model.stock(b, 4)
    model.flow(f, 1, into=host)
    model.flow(g, host / 4, out_of=host, into=host.next("Age"))
    model.flow(h, other / 5, out_of=other)
    model.coflow(e, model.coflow(c, host, 2, inflows={f: 5}), 3)
    model.coflow(d, other, 7)
    return model


@pytest.mark.parametrize("seed", range(4))
def test_renames_among_coflows_give_the_model_that_is_declared_with_the_new_names(seed):
    chance, names = random.Random(seed), {letter: letter for letter in "abcdefgh"}
    model = with_coflows(names)
    for step, letter in enumerate(chance.choices(list(names), k=12)):
        new = chance.choice(["n{}", "cost per n{}", "initial n{}", "n{} with care"]).format(step)
        model.rename(names[letter], new)
        names[letter] = new
    assert sd.run(model).equals(sd.run(with_coflows(names)))


def test_a_rename_visits_only_its_own_coflow(monkeypatch):
    model, followed = sd.Model(), []
    for letter in "abc":
        model.flow(f"{letter} flow", 1, into=model.stock(letter, 1))
        model.coflow(f"{letter} total", letter)
    monkeypatch.setattr(coflows, "follow", lambda scope, journal, coflow: followed.append(coflow.stock.name))
    model.rename("b flow", "gain")
    assert followed == ["b total"]


def test_a_rename_reaches_the_equations_and_charts_of_other_modules_each_time():
    inner, outer, model = sd.Model(), sd.Model(), sd.Model()
    inner.converter("x", 2)
    outer.module("inner", inner)
    outer.converter("x", "inner.x + 1")
    outer.chart(["x", "inner.x"])
    model.module("outer", outer)
    for old, new in pairwise("xyz"):
        model.rename(f"inner.{old}", new)
    outer.rename("inner.x", "z")
    assert model.modules["outer"].model.charts == outer.charts
    assert model["outer.x"].equation.text == "inner.z + 1"
