import math

import pytest

import sd_models as sd


@pytest.fixture
def model():
    model = sd.Model(stop=1, dt=1, time_units="years")
    model.converter("rate", 1, units="1/year")
    model.flow("births", "rate * hares", into=model.stock("hares", 1, units="hares"))
    return model


def test_every_fault_and_the_units_at_once(model, cli, tmp_path):
    model.converter("a", "haers")
    model.converter("b", "SMTH1(hares)")
    model.converter("c", "hares", units="foxes")
    result = sd.check(model, dt_test=True)
    assert not result.ok
    assert [own.variable for own in (*result.faults, *result.findings)] == ["a", "b", "c"]
    sd.save(model, tmp_path / "broken.stmx")
    status, out, err = cli("check", tmp_path / "broken.stmx")
    assert (status, "did you mean 'hares'" in err, "SMTH1" in err, "'c': its units are foxes" in out) == (
        1,
        True,
        True,
        True,
    )


def test_findings_fail_only_a_strict_check(model, cli, tmp_path):
    path = tmp_path / "hares.stmx"
    sd.save(model, path)
    status, out, _ = cli("check", path, "--strict", "--show-units")
    assert (status, "'births': hares/years" in out) == (0, True)
    assert [cli("check", path, "--dt-test", *more).status for more in ([], ["--strict"])] == [0, 1]
    model["births"].units = "hares"
    sd.save(model, path)
    assert [cli("check", path, *more).status for more in ([], ["--strict"])] == [0, 1]
    assert sd.run(model)["hares"].tolist() == [1, 2]


def test_the_dt_test_measures_what_moves(model):
    # One step of Euler's method gives 2, two half steps 2.25, and one step of RK4 the first five terms of e.
    tested = sd.check(model, dt_test=True).dt_test
    changes = tested.changes.query("variable == 'hares'").set_index("trial")["largest_change"]
    assert changes.to_dict() == pytest.approx(
        {"the adaptive solver": math.e - 2, "DT 0.5": 0.25, "RK4": 1 / 2 + 1 / 6 + 1 / 24}
    )
    assert tested.moved == ["hares", "births"]
    assert "'hares' by 26.4%, from time 1" in str(tested)
    model.dt = 0.01
    assert sd.check(model, dt_test=True, strict=True).ok
    assert not sd.check(model, dt_test=True, strict=True, tolerance=0.001).ok


def test_what_moves_at_any_dt_is_explained(model):
    model.converter("weather", "NORMAL(0, 1)")
    assert "random draws change with DT" in str(sd.check(model, dt_test=True))


def test_unfinished_models_are_checked_to_the_end(corpus):
    checked = 0
    for path in corpus.glob("incomplete/*/model.*"):
        try:
            model = sd.load(path)
        except sd.ModelError:
            continue
        assert sd.check(model).faults, path
        checked += 1
    assert checked


def test_the_adaptive_answer_decides_where_there_is_one(model):
    # At this DT, halving it moves the hares by 0.75%, but they are 1.5% short of e.
    assert not sd.check(model, dt_test=True, dt=1 / 32).dt_test.ok
    # RK4 is within 0.4% of e in one step, though RK2 is not.
    assert sd.check(model, dt_test=True, method="rk4").dt_test.ok
    assert sd.check(model, dt_test=True, method="stiff").dt_test.ok


@pytest.mark.parametrize(("births", "reason"), [("DELAY(hares, 1)", "DELAY"), ("hares / DT", "its use of DT")])
def test_without_an_adaptive_answer_dt_is_halved(model, births, reason):
    tested = sd.check(model, {"births": births}, dt_test=True, stop=3).dt_test
    assert (set(tested.changes["trial"]), tested.judged_by, tested.ok) == ({"DT 0.5", "RK4"}, None, False)
    assert f"no adaptive answer to judge by: 'births': {reason}" in str(tested)


@pytest.mark.parametrize(
    ("births", "is_noted"),
    [
        ("POISSON(rate * hares)", True),
        ("MIN(litters * 2, 9) + 1 / DT", True),
        ("POISSON(hares * DT)", True),
        ("POISSON(hares) / DT", False),
        ("MIN(litters, 9) * (1 / DT)", False),
        ("litters / step_length", False),
        ("PULSE(litters)", False),
        ("IF litters > 0 THEN 1 ELSE 0", False),
    ],
)
def test_a_poisson_flow_without_dt_is_noted(model, births, is_noted):
    model.converter("litters", "POISSON(3)")
    model.converter("step length", "DT")
    model["births"].equation = births
    assert [note.split(": ")[0] for note in sd.check(model).notes if "POISSON" in note] == ["'births'"] * is_noted


def test_notes_name_likely_mistakes_and_never_fail_a_check(model, cli, tmp_path):
    assert sd.check(model).notes == []
    model.stop = 10
    model.flow("hunting", 4, out_of=model.stock("deer", 10))
    model.flow("borrowing", 4, out_of=model.stock("balance", 0))
    model.flow("deaths", "hares / 3")
    model.converter("capacity", 50)
    for number in range(7):
        model.converter(f"result {number}", "hares")
    result = sd.check(model, strict=True)
    assert result.ok
    results = "'result 0', 'result 1', 'result 2', 'result 3', 'result 4' and 2 more"
    assert [note.split(": ")[0] for note in result.notes] == ["'deaths'", "'capacity'", results, "'deer'"]
    sd.save(model, tmp_path / "hares.stmx")
    status, out, _ = cli("check", tmp_path / "hares.stmx", "--strict")
    assert status == 0
    for text in ("'deaths': attached to no stock", "'result 4' and 2 more", "starts at 10 and is negative at time 3"):
        assert text in out


@pytest.mark.parametrize("method", ["euler", "rk4", "adaptive"])
@pytest.mark.parametrize(
    ("name", "equation"),
    [("births", "hares * LN(3 - TIME)"), ("density", "SQRT(hares - 2)"), ("density", "1 / (TIME - 4)")],
)
@pytest.mark.filterwarnings("ignore:.*Stella has no")
def test_a_run_of_nan_or_infinity_fails(model, cli, tmp_path, method, name, equation):
    model.stop, model.method = 10, method
    model.converter("density", "hares")
    model.converter("no limit", "INF")
    assert sd.check(model).ok
    model[name].equation = equation
    assert not any(sd.check(model, dt_test=dt_test).ok for dt_test in (False, True))
    sd.save(model, tmp_path / "hares.xmile")
    status, _, err = cli("check", tmp_path / "hares.xmile")
    assert (status, "at time" in err) == (1, True)


def test_a_large_run_is_checked_to_its_end(model, monkeypatch):
    monkeypatch.setattr("runners.checks.trial._MOST_VALUES", 30)
    assert "only 10 of its 101 rows" in str(sd.check(model, stop=100))
    result = sd.check(model, {"rate": "SQRT(98 - TIME)"}, stop=100)
    assert "'rate' becomes NaN (not a number) at time 99" in str(result.faults[0])


def noted(model, text, overrides=None, **settings):
    return [note.split(": ")[0] for note in sd.check(model, overrides, **settings).notes if text in note]


@pytest.mark.parametrize(
    ("births", "is_noted"),
    [
        ("NORMAL(0, 1)", True),
        ("hares * weather", True),
        ("weather / SQRT(DT)", False),
        ("NORMAL(0, spread)", False),
        ("NORMAL(0, 1, 7, -9, 9, 1)", False),
        ("INIT(weather)", False),
    ],
)
def test_white_noise_in_a_flow_is_noted(model, births, is_noted):
    model.converter("weather", "RANDOM(0, 1)")
    model.converter("spread", "1 / SQRT(DT)")
    model["births"] = births
    assert noted(model, "drawn afresh each DT") == ["'births'"] * is_noted


@pytest.mark.parametrize(
    ("equation", "is_noted"),
    [("SMTH3(hares, 2.9)", True), ("SMTH3(hares, 3)", False), ("1 + DELAYN(hares, 9 - TIME, 5)", True)],
)
def test_a_stage_shorter_than_dt_is_noted(model, equation, is_noted):
    model.converter("seen", equation)
    assert noted(model, "less than DT", stop=5) == ["'seen'"] * is_noted
    assert not noted(model, "less than DT", stop=5, dt=0.5)


def test_a_graphical_function_read_far_outside_its_points_is_noted(model):
    model.stop = 3  # The hares reach 8.
    site = model.dimension("Site", ["a", "b"])
    model.converter("near", "hares", curve=sd.Curve([0, 7], [0, 1]))
    model.converter("far", {"a": "hares / 9", "b": "hares"}, curve=sd.Curve([0, 2], [0, 1]), dimensions=site)
    model.graphical_function("effect", sd.Curve([0, 1], [0, 1]))
    model.converter("called", "effect(-hares) + LOOKUP(near, hares)")
    model.converter("guarded", "IF hares < 2 THEN effect(hares) ELSE 1")
    assert noted(model, "far outside") == ["'far[b]'", "'called'"]
    assert "at time 2, its graphical function is read at 4, far outside its points from 0 to 2" in str(sd.check(model))
    assert noted(model, "far outside", {"hares": 0.1, "rate": 0}) == []


@pytest.mark.parametrize("dimensions", [(), ("Site",)])
@pytest.mark.parametrize(("level", "first", "second"), [(10, 8, 8), (100, 8, 8), (10, 8, 0), (16, 8, 8), (0, 8, 8)])
def test_the_order_of_outflows_is_noted_just_where_it_matters(level, first, second, dimensions):
    def lake(order):
        model = sd.Model(stop=3)
        model.dimension("Site", 2)
        model.stock("lake", level, non_negative=True, dimensions=dimensions)
        for user, rate in order:
            model.flow(f"to {user}", rate, out_of="lake", into=model.stock(user, 0, dimensions=dimensions))
        return model

    users = [("farm", first), ("town", second)]
    ours, reversed_ = (sd.run(lake(order), variables="farm").iloc[-1, 0] for order in (users, users[::-1]))
    assert bool(noted(lake(users), "their order decides")) == (ours != reversed_)


def test_a_new_finding_stands_out_among_many(model):
    for number in range(20):
        model.converter(
            f"old {number}", "rate * hares" if number % 2 else "hares", units=f"hares/{'y' if number % 2 else 'ha'}"
        )
    model.converter("new", "hares", units="foxes")
    result = sd.check(model)
    sizes = {cause: len(group) for cause, group in result.groups.items()}
    assert sizes == {"y against years": 10, "dimensionless against ha": 10, "foxes against hares": 1}
    assert (str(result).count("its units are"), result.account(in_full=True).count("its units are")) == (1, 21)
