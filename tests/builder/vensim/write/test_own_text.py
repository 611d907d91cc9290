"""A model that came from Vensim, saved for Vensim again."""

import pandas as pd
import pytest

import sd_models as sd
from builder.edits.drawing.arranging import Move
from builder.edits.drawing.sheet import Where
from builder.edits.journal import apply

pytestmark = pytest.mark.filterwarnings("ignore::builder.errors.ModelWarning")
EQUATIONS = """{UTF-8}
:MACRO: SCALED(x)
SCALED = x * birth rate$ ~~|
:END OF MACRO:
******
\t.People
******~ A group. |
Age: young, old ~~|
Population = INTEG(births - deaths - 1, 100) ~ people ~ All of them. |
births = Population * birth rate {not the birth rate of all} * effect(Time) ~~|
deaths = PULSE(1, 2) * share[old] ~~|
birth rate = 0.1 ~ 1/year [0,1,0.1] ~ |
effect((0,1),(4,2)) ~~|
share[young] = 1 ~~|
share[old] = SCALED(20) ~ Dmnl ~ |
price := GET DIRECT DATA('data/price.csv', ',', 'A', 'B2') ~~|
last price = GET DATA LAST TIME(price) ~~|
spare = 3 ~~|
no spare :THE CONDITION: spare = 0 :IMPLIES: births >= 0 ~~|
INITIAL TIME = 0 ~ year ~|
FINAL TIME = INITIAL TIME + 4 ~ year ~|
TIME STEP = 0.5 ~ year ~|
SAVEPER = TIME STEP ~ year ~|
"""
SKETCH = r"""\\\---/// Sketch information - do not modify anything except names
V300  Do not put anything below this section - it will be ignored
*People
$192-192-192,0,Times New Roman|12||0-0-0|0-0-0|0-0-255|-1--1--1|-1--1--1|96,96,100,0
10,1,Population,300,100,40,20,3,3,0,0,0,0,0,0
12,2,48,100,100,10,8,0,3,0,0,-1,0,0,0
1,3,5,1,4,0,0,22,0,0,0,-1--1--1,,1|(230,100)|
1,4,5,2,100,0,0,22,0,0,0,-1--1--1,,1|(150,100)|
11,5,48,200,100,6,8,34,3,0,0,1,0,0,0
10,6,births,200,120,19,11,40,3,0,0,-1,0,0,0
10,7,birth rate,120,180,29,11,8,3,0,0,0,0,0,0
1,8,7,6,0,0,0,0,0,64,0,-1--1--1,,1|(160,150)|
10,9,spare,400,200,29,11,8,3,0,0,0,0,0,0
///---\\\
:GRAPH Rates
:VAR birth rate|Rate
:VAR spare
:L<%^E!@
15:0,0,0,0,0,0
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "price.csv").write_text("time,price\n0,1\n3,7\n", encoding="utf-8")
    (tmp_path / "model.mdl").write_text(EQUATIONS + SKETCH, encoding="utf-8")
    return sd.load(tmp_path / "model.mdl")


def text_of(path):
    return path.read_text(encoding="utf-8")


def test_an_unedited_model_comes_back_as_it_was_with_its_data(model, tmp_path):
    with pytest.warns(sd.ModelWarning, match="price.csv"):
        sd.save(model, tmp_path / "other" / "copy.mdl")
    assert text_of(tmp_path / "other" / "copy.mdl") == EQUATIONS + SKETCH
    assert sd.run(sd.load(tmp_path / "other" / "copy.mdl")).equals(sd.run(model))


def test_only_the_edited_equation_changes(model, saved):
    model["birth rate"] = 0.2
    before, after = (EQUATIONS + SKETCH).split("birth rate = 0.1 ~ 1/year [0,1,0.1] ~ |")
    assert text_of(saved(model)) == f"{before}birth rate =\n\t0.2\n\t~\t1/year [0,1]\n\t~\t\n\t|{after}"


def test_a_new_name_reaches_equations_macros_sketch_and_graphs(model, saved):
    model.rename("birth rate", "fertility")
    expected = (EQUATIONS + SKETCH).replace("birth rate", "fertility").replace("the fertility of", "the birth rate of")
    assert text_of(saved(model)) == expected


def test_names_can_be_swapped(model, saved):
    for old, new in (("births", "x"), ("deaths", "births"), ("x", "deaths")):
        model.rename(old, new)
    assert "INTEG(deaths - births - 1, 100)" in text_of(saved(model))


def test_a_removed_variable_leaves_only_its_expectations(model, tmp_path):
    del model["spare"]
    with pytest.warns(sd.ModelWarning, match="'no spare' name variables that are gone"):
        sd.save(model, tmp_path / "copy.mdl")
    assert all("sd-models expects" in line for line in text_of(tmp_path / "copy.mdl").split("\n") if "spare" in line)
    assert set(sd.load(tmp_path / "copy.mdl").expectations) == set(model.expectations)


def test_new_units_leave_the_equation(model, saved):
    model["deaths"].units = "people/year"
    assert "deaths = PULSE(1, 2) * share[old]\n\t~\tpeople/year" in text_of(saved(model))


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: setattr(model, "start", 1),
        lambda model: setattr(model, "dt", 0.25),
        lambda model: setattr(model, "method", "rk4"),
        lambda model: model.__setitem__("Population", 5),
        lambda model: model.__setitem__("Population net flow", "-TIME"),
        lambda model: model.__setitem__("share[young]", "TIME"),
        lambda model: model.__setitem__("deaths", "SCALED(TIME, birth_rate) * 900"),
        lambda model: setattr(model["effect"], "curve", sd.Curve([0, 2], [1, 5], "discrete")),
        lambda model: setattr(model["effect"], "curve", sd.Curve([0, 2], [1, 5])),
        lambda model: model.flow("cull", 90, out_of="Population") is setattr(model["Population"], "non_negative", True),
        lambda model: model.converter("young", "SUM(share[*]) + Population_net_flow + DELAY(births, 1)"),
        lambda model: model.dimensions.update(age=model.dimensions["age"].of("Age", ["new", "old"])),
        lambda model: model.rename("Population net flow", "losses"),
        lambda model: model.rename("effect", "Time Step"),
    ],
)
def test_an_edited_model_gives_its_own_numbers(model, saved, edit):
    edit(model)
    again = sd.load(saved(model))
    assert (again.start, again.stop, again.dt, again.method) == (model.start, model.stop, model.dt, model.method)


def test_the_sketch_follows_edits(model, saved):
    model.converter("doubled", "2 * Population")
    model["births"] = "spare"
    apply(model, Move(Where(), ["0:birth rate"], (30, 0)))
    path = saved(model)
    pairs = {link.pair for link in sd.load(path).presentation.diagram.view.links}
    assert {("population", "doubled"), ("spare", "births")} <= pairs and ("birth rate", "births") not in pairs
    assert "10,7,birth rate,160,180," in text_of(path) and ",doubled," in text_of(path)


def test_data_are_written_in_when_their_file_has_changed(model, saved, tmp_path):
    (tmp_path / "data" / "price.csv").write_text("time,price\n0,100\n", encoding="utf-8")
    with pytest.raises(sd.ModelError, match="'last price'"):
        sd.save(model, tmp_path / "copy.mdl")
    del model["last price"]
    assert "GET DIRECT" not in text_of(saved(model))


def test_a_series_in_place_of_data_is_written_in(model, saved):
    del model["last price"]
    model["price"] = pd.Series({0: 5, 4: 9})
    assert sd.run(sd.load(saved(model)))["price"].iloc[4] == 7


def test_a_changes_file_does_not_undo_an_edit(mdl, saved, tmp_path):
    (tmp_path / "policy.cin").write_text("a = 5\nb = 6\n", encoding="utf-8")
    model = sd.load(mdl("a = 1", "b = 2", settings="10:policy.cin"))
    assert "a = 1" in text_of(saved(model, folder="unedited"))
    model["a"] = 7
    assert sd.run(sd.load(saved(model))).iloc[0].to_dict() == {"a": 7, "b": 6}


def test_the_equations_of_units_come_back(mdl, saved):
    fresh = sd.Model(stop=4)
    fresh.converter("a", 1, units="tonnes")
    for model in (fresh, sd.load(mdl("a = 1", settings="22:kg,kilo"))):
        model.unit("tonnes", "1000 * kg", aliases=["t"])
        model.unit("odd %41", "kg ~ m|s^2 \\---///")
        for _ in range(2):
            again = sd.load(saved(model, "pysd"))
            assert again.unit_definitions == model.unit_definitions
            model = again
        model.unit_definitions = []
        assert "Unit definitions" not in text_of(saved(model))


def test_a_unit_takes_its_latest_equation(saved):
    model = sd.Model(stop=4)
    model.converter("a", 1, units="box")
    model.converter("b", "a", units="kg")
    model.unit("box", "m")
    assert "its equation gives" in str(sd.check(model))
    model.unit("box", "kg")
    assert "its equation gives" not in str(sd.check(model))
    assert sd.load(saved(model, "pysd")).unit_definitions == model.unit_definitions


@pytest.mark.parametrize(("body", "draws"), [("2 * x", False), ("RANDOM UNIFORM(0, x, 0)", True)])
def test_a_renamed_call_of_a_macro_is_a_draw_only_if_the_macro_draws(mdl, tmp_path, recwarn, body, draws):
    model = sd.load(mdl(":MACRO: OWN(x)", f"OWN = {body}", ":END OF MACRO:", "y = OWN(3)"))
    model.rename("y", "z")
    sd.save(model, tmp_path / "copy.mdl")
    assert any("random draws of 'z'" in str(warning.message) for warning in recwarn) == draws


def test_public_models_give_the_same_bits_and_views(corpus, tmp_path):
    paths = [path for path in sorted(corpus.glob("*vensim*/*/model.mdl")) if path.stat().st_size < 20_000][::8]
    for path in paths:
        model, copy = sd.load(path), tmp_path / path.parent.name / "copy.mdl"
        sd.save(model, copy)
        again = sd.load(copy)
        assert again.fingerprint() == model.fingerprint(), path
        assert again.presentation.diagram.view.bounds() == model.presentation.diagram.view.bounds()
    assert len(paths) > 15


def test_an_edited_draw_keeps_its_bounds(mdl, tmp_path):
    model = sd.load(mdl("noise = RANDOM NORMAL(4, 7, 5, 2, 0)"))
    model["noise"] = f"10 * ({model['noise'].equation.text})"
    sd.save(model, tmp_path / "copy.mdl")
    draws = sd.run(sd.load(tmp_path / "copy.mdl"), stop=500)["noise"]
    assert 40 <= draws.min() < 42 and 68 < draws.max() <= 70


def test_a_function_keeps_its_name_when_a_variable_of_that_name_loses_it(mdl, saved):
    model = sd.load(mdl("smooth = SMOOTH(Time, 2)", '"a \\"b\\" \\ c" = smooth', "y = 1"))
    model.rename("smooth", "eased")
    model["y"] = model.variables[list(model.variables)[1]] * 2
    assert "eased = SMOOTH(Time, 2)" in text_of(saved(model))
