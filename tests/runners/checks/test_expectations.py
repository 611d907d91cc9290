import operator
import runpy

import numpy as np
import pandas as pd
import pytest
from lxml import etree

import sd_models as sd
from runners.checks.expectations import try_expectations

pytestmark = pytest.mark.filterwarnings("error::sd_models.ModelWarning")


@pytest.fixture
def model():
    """adults = 10 * (1 + rate)^t."""
    model = sd.Model("town", stop=10)
    model.converter("rate", 0.1)
    model.flow("births", "rate * adults", into=model.stock("adults", 10))
    model.dimension("Site", ["north", "15-44", "south"])
    model.converter("area", [1, 2, 3], dimensions="Site")
    return model


def outcome(model, condition, given=None, **keywords):
    model = model.copy()
    model.expect("it", condition, given, **keywords)
    [found] = try_expectations(model)
    return found


def test_a_failure_gives_the_scenario_the_time_and_the_values(model):
    assert outcome(model, "RUNMAX(births) = 0", {"adults": 0}).ok
    found = outcome(model, "adults < 20", {"slow": {"rate": 0.01}, "fast": {"rate": 0.5}}, times="all")
    assert (found.runs, found.failed, found.scenario, found.given) == (2, 1, "fast", {"rate": 0.5})
    assert (found.time, found.values, found.variables) == (2, {"adults": 22.5}, ("adults",))
    assert "scenario 'fast', given rate = 0.5: adults < 20 is not true at time 2; adults is 22.5" in str(found)


@pytest.mark.parametrize(("times", "time"), [("final", None), ("all", 0), ([7, 3], 3), (8, None)])
@pytest.mark.parametrize("method", ["euler", "adaptive"])
def test_it_is_judged_only_at_its_times(model, times, time, method):
    model.method = method
    found = outcome(model, "adults > 20", times=times)
    assert (found.ok, found.time) == (time is None, time)


def test_a_range_is_tried_at_its_corners_and_between_them(model):
    corner = outcome(model, "rate * area[north] < 6", {"rate": (0, 2), "area": (1, 3)})
    assert (corner.runs, corner.failed, corner.given) == (104, 1, {"rate": 2, "area": 3})
    # A Latin hypercube of 100 has one point in each hundredth of the range.
    assert outcome(model, "rate < 0.4 OR rate > 0.43", {"rate": (0, 1)}).failed == 3
    many = {model.converter(f"k{number}", 0).name: (0, 1) for number in range(30)}
    assert outcome(model, f"{' + '.join(many)} < 30", many).given == dict.fromkeys(many, 1)


def test_a_table_fails_where_the_closed_form_does(model):
    table = sd.sample(300, {"rate": (0, 0.2), "adults": (1, 20)}, seed=3)
    is_over = table["adults"] * (1 + table["rate"]) ** 10 >= 30
    found = outcome(model, "adults < 30", table)
    assert (found.failed, found.scenario) == (is_over.sum(), is_over.idxmax())


def test_replicates_have_the_draws_of_a_sweep(model):
    model.converter("luck", "RANDOM(0, 1)")
    is_high = sd.sweep(model, sd.replicates(50), variables="luck", times="final")["luck"] >= 0.8
    assert 0 < outcome(model, "luck < 0.8", sd.replicates(50)).failed == is_high.sum()


def test_a_scenario_may_change_the_shape_of_the_program(model):
    model.converter("seen", f"SMTHN(STEP(1, 1), 4, {model.converter('order', 1)})")
    assert outcome(model, "seen > 0", sd.grid(order=[1, 2, 4]), times=3).given == {"order": 4}


@pytest.mark.parametrize(
    ("condition", "element"),
    [("area > 0", None), ("area <> 2", "[15-44]"), ("area[*] < 3", "[south]"), ("MAX(area, 0) > 1", "[north]")],
)
def test_an_array_holds_for_every_element(model, condition, element):
    assert (outcome(model, condition).element or None) == element


def test_no_element_is_passed_over_where_dimensions_overlap(model):
    model.converter("grid", [[1, 1, 1], [1, 1, 0]], dimensions=[model.dimension("Two", 2), model.dimension("Three", 3)])
    assert outcome(model, "grid > 0").element == "[2, 3]"
    model.converter("wood", [1, 2], dimensions=model.dimension("Ends", ["north", "south"]))
    assert "subscript [Ends]" in outcome(model, "wood > 0 AND area <> 2").cause
    assert outcome(model, "wood = area[Ends]").element == "[south]"


def test_array_methods_state_a_condition(model):
    assert outcome(model, model["area"].sum().eq(6)).ok
    assert outcome(model, model["area"].sel(Site=["15-44", "south"]) > 2).element == "[15-44]"


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("rate + 0.2 = 0.3", True),
        ("rate + 0.2 - 0.3 = 0", True),
        ("rate + 0.2 <= 0.3", True),
        ("rate + 0.2 <> 0.3", False),
        ("rate = 0.100001", False),
        ("rate * 1e-20 = 0", False),
        ("rate / 0 = 5", False),
        ("tank = 0", True),
        ("0 < rate < 0.05", False),
        ("IF rate > 1 THEN 0 ELSE IF rate > 0 THEN adults > 25 ELSE 0", True),
    ],
)
def test_equality_forgives_rounding_alone(model, condition, holds):
    model.flow("drain", 0.1, out_of=model.stock("tank", 1))
    assert sd.run(model)["tank"].iloc[-1] != 0
    assert outcome(model, condition).ok == holds


def test_a_tolerance_of_ones_own(model):
    assert [outcome(model, "adults = 26", tolerance=share).ok for share in (0.003, 0.002)] == [True, False]


def test_logic_agrees_with_pythons(model):
    rng, signs = np.random.default_rng(1), {"<": operator.lt, ">=": operator.ge, "=": operator.eq, "<>": operator.ne}
    expected = []
    for number in range(40):
        picks = [(int(rng.integers(1, 4)), str(rng.choice(list(signs))), int(rng.integers(1, 4))) for _ in range(3)]
        texts, (a, b, c) = [f"area[{x}] {s} {y}" for x, s, y in picks], [signs[s](x, y) for x, s, y in picks]
        model.expect(f"e{number}", "{} AND NOT ({}) OR {}".format(*texts))
        expected.append((a and not b) or c)
    assert [own.ok for own in try_expectations(model)] == expected


@pytest.mark.parametrize(
    "condition", ["NOT (share > 5)", "share <> 3", "share / share", "RUNMAX(share > 5) = 0", "hidden = 0"]
)
def test_nan_is_never_a_pass(model, condition):
    model.converter("share", "births / adults")
    model.flow("piling", "share", into=model.stock("pile", 0))
    model.converter("hidden", "IF pile > 5 THEN 1 ELSE 0")
    assert outcome(model, condition).ok
    assert "'share' becomes NaN (not a number) at time 0" in outcome(model, condition, {"adults": 0}).cause


@pytest.mark.parametrize("condition", ["RUNMAX(births)", "adults - 5", "adults > 0 AND rate"])
def test_a_number_that_is_compared_with_nothing_is_no_pass(model, condition):
    found = outcome(model, condition, hold={"rate": 0.2})
    assert not found.ok
    assert "with rate held at 0.2" in str(found) and "compared with nothing" in str(found)


def test_a_guard_spares_a_division(model):
    assert outcome(model, "adults = 0 OR births / adults < 1", {"adults": 0}).ok


def test_a_refused_run_fails_even_after_the_time_that_is_judged(model):
    model.converter("seen", "SMTH1(adults, 20 - rate * TIME)")
    found = outcome(model, "adults > 0", sd.grid(rate=[0, 3]), times=1)
    assert (found.failed, "refused: 'seen': at time 7" in found.cause) == (1, True)


def test_one_that_cannot_be_tested_fails_alone(model):
    model.expect("typo", "birhts > 0")
    model.expect("late", "births > 0", times=11)
    model.expect("gone", "births > 0", {"area": 0})
    model.expect("sound", "births > 0")
    del model["area"]
    result = sd.check(model)
    assert ([own.ok for own in result.expectations], result.ok) == ([False, False, False, True], False)
    for text in ("did you mean 'births'", "time 11 is outside the run", "'gone' cannot be tested: unknown name 'area'"):
        assert text in str(result)


def test_holding_a_stock_and_scaling_an_equation(model):
    assert outcome(model, "births = 0.5", hold={"adults": 5}, times="all").ok
    assert outcome(model, "adults = 10 * 1.2^10", hold={"births": "2 * births"}).ok
    assert outcome(model, "SUM(area) = 15", hold={"area[north]": "area[north] * 10"}).ok
    model["adults"].non_negative = True
    assert "cannot be held" in outcome(model, "births = 0.5", hold={"adults": 5}).cause


def test_what_is_given_outranks_the_checks_overrides(model):
    model.expect("own rate", "rate = 0.3 AND adults = 1", {"rate": 0.3}, times=0)
    assert sd.check(model, {"rate": 0.2, "adults": 1}).ok
    assert not sd.check(model).ok
    model.expect("doubled", "births = 8 * 3", hold={"rate": "2 * rate", "adults": 3})
    assert sd.check(model, {"rate": 4, "adults": 1}).expectations[1].ok


@pytest.fixture
def expecting(model):
    model.converter("effect", "rate", curve=sd.Curve([0, 1], [0, 1]))
    series = pd.Series([0, 1.0], pd.Index([0, 10], name="time"))
    model.expect('<data> & "curves"', "effect = 1.5", {"rate": series, "effect": sd.Curve([0, 1], [1, 2])}, times=[5])
    model.expect("elements", "SUM(area) = 9 {all}", {"area": {"15-44": 4, "south": "rate * 40"}})
    model.expect("ranges", "births >= rate", {"rate": (0, 1 / 3), "area[15-44]": (1, 2)}, times="all", tolerance=0)
    model.expect("named", "adults > 5", {"a": {"rate": 0}, "rate": {"adults": 7}})
    model.expect("table", "adults > 5", pd.DataFrame({"rate": [0, np.nan], "adults": [6, 7], "note": ["x", "y"]}))
    model.expect("held", "births = 2 * rate", hold={"adults": 2})
    assert sd.check(model).ok
    return model


def reopened(model, path):
    sd.save(model, path)
    return runpy.run_path(str(path))["model"] if path.suffix == ".py" else sd.load(path)


@pytest.mark.parametrize("name", ["town.stmx", "town.py"])
def test_they_follow_renaming_into_modules_and_files(expecting, tmp_path, name):
    outer = sd.Model(stop=10)
    outer.module("one", expecting)
    outer.module("many", expecting, over=outer.dimension("Region", 2))
    outer.expect("alike", "one.adults = many.adults", {"one.rate": 0.2, "many.rate": "2 * 0.1"})
    for module in ("one", "many"):
        for old in ("rate", "adults", "area", "effect"):
            outer.rename(f"{module}.{old}", f"{old} (new)")
    again = reopened(outer, tmp_path / name)
    assert again == outer
    assert [own.ok for own in sd.check(again).expectations] == [True] * 13
    again.expect("alike", None)
    assert again != outer
    assert reopened(again, tmp_path / name) == again


def verdicts(model):
    return {own.name: (own.runs, own.failed, own.time) for own in try_expectations(model)}


def handed_on(model, path):
    sd.save(model, path, plain=path.suffix == ".xmile")
    return sd.load(path)


@pytest.mark.parametrize("name", ["town.mdl", "town.xmile"])
def test_they_come_back_from_files_for_other_programs(expecting, tmp_path, name):
    expecting.dimension("Many", 150)
    expecting.converter("inf", "Many * rate", dimensions="Many")
    expecting.graphical_function("table", [(0, 0), (100, 1)])
    expecting.expect("a|b~c %41 \\---/// :MACRO:", "table(adults) < 0.2", times="all")
    expecting.expect("long sum", "SUM(inf[*]) < inf[2] + 10000 * TIME", {"rate": (0, 20)})
    expecting.expect("together", "area[north] = area[south]", {"area": (0, 5)})
    expecting.expect("each", "RUNMAX(area * adults) < 30 * Site", hold={"area": "area * 1.1"}, times="all")
    outer = sd.Model(stop=10)
    outer.module("one", expecting)
    outer.converter("north", 1)
    outer.expect("outer", "one.area[south] < north")
    expected = verdicts(outer)
    assert {own[1] > 0 for own in expected.values()} == {True, False} and all(own[0] for own in expected.values())
    again = handed_on(outer, tmp_path / name)
    assert verdicts(again) == expected
    again.expect("outer", None)
    del expected["outer"]
    assert verdicts(handed_on(again, tmp_path / f"second {name}")) == expected


@pytest.mark.parametrize("name", ["town.mdl", "town.xmile"])
def test_one_that_would_mean_something_else_there_comes_back_and_fails(model, tmp_path, name):
    model["adults"].non_negative = True
    model.flow("deaths", 0, out_of="adults")
    model.expect("any toll", "deaths > 0", {"deaths": 100}, times=[0])
    [found] = try_expectations(handed_on(model, tmp_path / name))
    assert not found.ok and "it sets 'deaths', which this file has in another form} deaths > 0" in str(found)


def test_python_keeps_units_and_rules_that_nothing_uses_yet(model, tmp_path):
    model.unit("tonnes", "1000 * kg", aliases=["t"])
    model.mod_truncates = True
    assert reopened(model, tmp_path / "town.py") == model


def test_other_forms_keep_them_or_say_so(expecting, tmp_path):
    assert expecting.copy().expectations == sd.stochastic(expecting, discrete=True).expectations != ()
    sd.save(expecting, tmp_path / "town.tex")
    assert "adults > 5 at the end, in 2 scenarios" in (tmp_path / "town.tex").read_text(encoding="utf-8")
    del expecting["effect"]
    assert len(reopened(expecting, tmp_path / "town.py").expectations) == 6


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"given": {"rtae": 0}}, "did you mean 'rate'"),
        ({"given": {"rate": [0, 1]}}, "not an array; give a range"),
        ({"given": {"rate": (1, 0)}}, "low end"),
        ({"given": {"rate": 1, "Rate": 2}}, "given twice"),
        ({"given": {"pair": (1, 2)}}, "a range or its two elements"),
        ({"given": "scenarios.csv"}, "read_scenarios"),
        ({"given": []}, "no scenarios"),
        ({"given": {"rate": 1}, "hold": {"rate": 2}}, "both given and held"),
        ({"times": "always"}, "use final, all"),
        ({"tolerance": 5}, "write 0.05 for 5%"),
        ({"times": []}, "at least one time"),
        ({"condition": "adults >"}, "'new'"),
        ({"condition": True}, r"a\.eq\(b\)"),
        ({"condition": None}, "no such expectation"),
        ({"name": "Old"}, "already an expectation"),
        ({"name": " "}, "needs a name"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(model, keywords, message):
    model.converter("pair", 0, dimensions=model.dimension("Two", 2))
    model.expect("old", "adults > 0")
    with pytest.raises(sd.ModelError, match=message):
        model.expect(**{"name": "new", "condition": "adults > 0"} | keywords)
    assert [own.name for own in model.expectations] == ["old"]


@pytest.mark.parametrize(
    ("old", "new"), [("[5.0]", '"soon"'), ('"high": 2.0', '"hi": 2'), ("[1.0, 2.0]", "[1]"), ('{"name"', "")]
)
def test_a_damaged_tag_is_refused_with_its_line(expecting, tmp_path, old, new):
    path = tmp_path / "town.stmx"
    sd.save(expecting, path)
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(sd.ModelError, match=r"town.stmx, line \d+"):
        sd.load(path)


def test_the_command_reports_to_ci(model, cli, tmp_path):
    path, tested, report = tmp_path / "town.xml", tmp_path / "tested.stmx", tmp_path / "report.xml"
    model.expect("grows", "adults > 10")
    sd.save(model, path)
    assert cli("check", path).status == 0
    small = model.copy()
    small.expect("<b>small</b>", "adults < 20", {"adults": 5, "rate": (0, 0.5)}, times="all")
    sd.save(small, tested)
    status, out, _ = cli("check", tested, "--junit", report)
    assert (status, "Expectations: 1 of 2 met." in out, "rate = 0.5: adults < 20 is not true at time 4" in out) == (
        1,
        True,
        True,
    )
    suites = etree.parse(report).getroot()
    assert (suites.get("failures"), suites.xpath("//testcase[failure]/@name")) == ("1", ["<b>small</b>"])
    assert suites.xpath("//testcase[@name='grows']/system-out")
    assert "&lt;b&gt;small" in sd.check(sd.load(tested))._repr_html_()
    assert (cli("check", path, "--junit", path).status, sd.load(path)) == (1, model)
