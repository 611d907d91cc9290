"""Expected values are worked by hand from the definitions in Vensim's reference."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sd_models as sd

NA = -1.298074214633707e33
TABLE = "table([(0,0)-(9,9),(1,1)],(1,10),(2,20),(3,50))"


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("1 - 2", -1),
        ("007 + 1", 8),
        ("IF THEN ELSE(1 :OR: 0 :AND: 0, 1, 2)", 1),
        ("if then else(0 :and: 0 :or: 1, 1, 2)", 1),
        ("IF THEN ELSE(:NOT: 1 > 2, 1, 2)", 1),
        ("IF THEN ELSE(:NA: = :NA:, 1, 2)", 1),
        (":NA:", NA),
        ("INTEGER(-1.5)", -1),
        ("MODULO(-9, 5)", -4),
        ("QUANTUM(-1.9, 1)", -1),
        ("QUANTUM(1.9, 0)", 1.9),
        ("ZIDZ(3, 1e-7)", 0),
        ("XIDZ(3, -1e-7, 5)", 5),
        ("XIDZ(3, 4, 5)", 0.75),
        ("LOG(8, 2)", 3),
        ("GAMMA LN(5)", math.log(24)),
        ("3 {a comment ~ | } + 4", 7),
        ("WITH LOOKUP(1.5, ((1,10),(2,20))) + 1", 16),
        ("table(2.5)", 35),
        ("table(9)", 50),
        ("LOOKUP EXTRAPOLATE(table, 4)", 80),
        ("LOOKUP FORWARD(table, 1.1) + LOOKUP FORWARD(table, 2)", 40),
        ("LOOKUP BACKWARD(table, 2.9)", 20),
        ("LOOKUP INVERT(table, 35)", 2.5),
        ("LOOKUP INVERT(table, 51)", NA),
        ("LOOKUP AREA(table, 0, 4)", 10 + 15 + 35 + 50),
        ("LOOKUP AREA(table, 2, 1.5)", -8.75),
        ("LOOKUP SLOPE(table, 2, 0) + LOOKUP SLOPE(table, 2.5, 0)", 20 + 30),
        ("LOOKUP SLOPE(table, 4, 0) + LOOKUP SLOPE(table, 0, 1)", 10),
        ("LOOKUP SLOPE(table, 4, -1)", NA),
    ],
)
def test_constant_expressions(results, equation, expected):
    assert results(f"x = {equation}", TABLE)["x"].iloc[0] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("STEP(2, 1.4)", [0, 2, 2, 2, 2]),
        ("STEP(2, 1.5)", [0, 0, 2, 2, 2]),
        ("STEP(Time, 2)", [0, 0, 2, 3, 4]),
        ("PULSE(1, 2)", [0, 1, 1, 0, 0]),
        ("PULSE(2, 0)", [0, 0, 1, 0, 0]),
        ("PULSE(0.5, 2)", [0, 1, 0, 0, 0]),
        ("PULSE TRAIN(0, 1, 2, 4)", [1, 0, 1, 0, 1]),
        ("PULSE TRAIN(1, 0, 2, 2)", [0, 1, 0, 0, 0]),
        ("PULSE TRAIN(1, 3, 2, 3)", [0, 1, 1, 1, 0]),
        ("RAMP(2, 1, 3)", [0, 0, 2, 4, 4]),
        ("DELAY FIXED(Time, 2, 9)", [9, 9, 0, 1, 2]),
        ("DELAY INFORMATION(Time, 2, 9)", [9, 9, 0, 1, 2]),
        ("DELAY FIXED(Time, -2, 9)", [9, 0, 1, 2, 3]),
        ("DELAY N(Time, 2, 9, 6)", [9, 9, 0, 1, 2]),
        ("SMOOTH N(Time, 2, 9, 6)", [9, 9, 0, 1, 2]),
        ("SMOOTH N(8, 4, 0, 2)", [0, 0, 2, 4, 5.5]),
        ("DELAY N(0, 2 + STEP(2, 1), 4, 1)", [4, 2, 0.5, 0.375, 0.28125]),
        ("DELAY N(x + 1, 1, 0, 1)", [0, 1, 2, 3, 4]),
        ("SAMPLE IF TRUE(Time = 2, Time * 5, 7)", [7, 7, 10, 10, 10]),
        ("1 + SAMPLE IF TRUE(Time = 2, Time * 5, 7)", [8, 8, 11, 11, 11]),
        ("INITIAL(Time + 3)", [3] * 5),
        ("NPV(8, 1, 0, 1)", [8, 12, 14, 15, 15.5]),
        ("TREND(-4 + Time, 2, 0)", [0, 1 / 8, 1.5 / 7, 1.75 / 5.5, 0.5]),
        ("NPVE(8, 1, 0, 1)", [4, 6, 7, 7.5, 7.75]),
        ("DELAY MATERIAL(2 ^ Time, 2 - STEP(1, 1), 9, -1)", [9, 9, 3, 4, 8]),
        ("DELAY MATERIAL(2 ^ Time, 1 + STEP(1, 1), 9, -1)", [9, 1, -1, 2, 4]),
        ("DELAY INFORMATION(Time, 3 - STEP(2, 1), 9)", [9, 9, 1, 2, 3]),
        ("DELAY INFORMATION(Time, 1 + STEP(1, 2), 9)", [9, 0, 1, 1, 2]),
        ("DELAY BATCH(3, 5, 1, 7, 1, 0)", [0, 7, 0, 5, 0]),
        ("SINTEG(3, 0, 0, 10, :NA:, :NA:, :NA:)", [0, 3, 6, 9, 10]),
        ("SINTEG(-2.5, 7, :NA:, :NA:, 1, 0, 1.5)", [7, 4, 0, -2, -4]),
        ("DEPRECIATE STRAIGHTLINE(6 * PULSE(1, 1), 3, 1, 0)", [0, 2, 2, 2, 0]),
        ("DEPRECIATE STRAIGHTLINE(8 * PULSE(0, 1), 4, 2, 0)", [4, 0, 2, 2, 0]),
        ("DEPRECIATE STRAIGHTLINE(5, 4, 2, 5)", [5] * 5),
        ("TREND(0, 2, 0)", [0] * 5),
        ("FINAL TIME - INITIAL TIME + TIME STEP + SAVEPER", [6] * 5),
    ],
)
def test_functions_of_time(results, equation, expected):
    assert list(results(f"x = {equation}")["x"]) == pytest.approx(expected)


def test_test_inputs_hold_still_within_a_runge_kutta_step(results):
    frame = results("s = INTEG(STEP(1, 1) + PULSE(1, 1) + PULSE TRAIN(1, 1, 2, 9), 0)", settings="15:0,0,0,5,0,0")
    assert list(frame["s"]) == pytest.approx([0, 0, 3, 4, 6])
    assert list(results("s = INTEG(RAMP(1, 1, 9), 0)", method="rk4")["s"]) == pytest.approx([0, 0, 0, 1, 3])


def test_the_order_of_a_delay_follows_an_overridden_delay_time(mdl):
    model = sd.load(mdl("x = DELAY N(Time, span, 9, 3)", "span = 6"))
    assert list(sd.sweep(model, sd.grid(span=[1, 2]), variables=["x"])["x"]) == [9, 0, 1, 2, 3, 9, 9, 0, 1, 2]


def test_a_changing_delay_time_loses_no_material_and_is_flagged(results):
    with pytest.warns(UserWarning, match="'x'.*DELAY N"):
        frame = results("x = DELAY N(0, 4 + SIN(Time), 5, 3)", "FINAL TIME = 100")
    assert frame["x"].sum() == pytest.approx(5 * 4)


def test_active_initial_breaks_the_loop_of_each_element(results):
    frame = results("d: p, q", "x[p] = ACTIVE INITIAL(s[p] + 1, 5)", "x[q] = 2", "s[d] = INTEG(1, x[d])")
    assert list(frame.loc[0, ["s[p]", "s[q]", "x[p]"]]) == [5, 2, 6]


def test_a_sample_may_use_its_own_last_value(results):
    frame = results(
        "d: p, q",
        "wave = Time * (4 - Time)",
        "peak[d] = SAMPLE IF TRUE(wave * d > peak[d], wave * d, -1)",
        "count[p] = SAMPLE IF TRUE(wave > 0, count[p] + 1, 0)",
        "count[q] = 0",
        "s = INTEG(0, peak[p])",
    )
    assert list(frame["peak[q]"]) == [0, 6, 8, 8, 8]
    assert list(frame["count[p]"]) == [0, 1, 2, 3, 3]
    assert frame["s"].iloc[0] == -1


def test_a_delay_time_may_depend_on_the_delay(results):
    assert list(results("x = DELAY N(4, x / 2, 4, 1)")["x"]) == [4] * 5


def test_each_call_of_a_macro_has_its_own_stock(results):
    macro = (":MACRO: TOTAL(rate, first)", "TOTAL = INTEG(step size / TIME STEP$, first)", "step size = rate")
    frame = results(*macro, ":END OF MACRO:", "d: p, q", "x[d] = TOTAL(d, 1)", "y = TOTAL(y, 1)")
    assert list(frame.loc[4, ["x[p]", "x[q]", "y"]]) == [5, 9, 16]


def test_a_random_argument_is_drawn_once(results):
    assert set(results("x = INTEGER(RANDOM UNIFORM(-1, 1, 0))", "FINAL TIME = 200")["x"]) == {0}


@pytest.mark.parametrize(
    ("call", "lowest", "mean"),
    [
        ("NORMAL(10, 99, 10, 2, 0)", 10, 10 + 2 * math.sqrt(2 / math.pi)),
        ("NORMAL(0, 99, 10, 0, 0)", 10, 10),
        ("EXPONENTIAL(0, 999, 1, 2, 0)", 1, 3),
        ("POISSON(0, 999, 3, 1, 2, 0)", 1, 7),
        ("BINOMIAL(0, 999, 0.25, 8, 0, 1, 0)", 0, 2),
        ("BETA(0, 999, 1, 3, 0, 8, 0)", 0, 2),
        ("GAMMA(0, 999, 3, 0, 2, 0)", 0, 6),
        ("WEIBULL(0, 999, 2, 0, 2, 0)", 0, 2),
        ("NEGATIVE BINOMIAL(0, 999, 0.5, 3, 0, 1, 0)", 3, 6),
        ("EXPONENTIAL(-99, 9, 10, -2, 0)", -99, 7),
        ("LOOKUP(table, 0, 99, 10, 2, 0)", 12, 10 + 2 * (70 / 3 + 90) / 50),
        ("PINK NOISE(10, 1, 2, 0)", 0, 10),
        ("TRIANGULAR(0, 999, 1, 2, 6, 0)", 1, 3),
    ],
)
def test_random_draws_keep_their_bounds_and_means(mdl, call, lowest, mean):
    draws = sd.run(sd.load(mdl(f"x = RANDOM {call}", TABLE, "FINAL TIME = 2000", "TIME STEP = 0.25")))["x"]
    assert draws.min() >= lowest
    assert draws.mean() == pytest.approx(mean, rel=0.04)


def arithmetic(parts):
    return st.tuples(parts, st.sampled_from(["+", "-", "*", "- -", "* -"]), parts).map(" ".join) | st.one_of(
        parts.map("({})".format), parts.map("(-({}))^2".format), parts.map("(-({})^2)".format)
    )


@settings(max_examples=10)
@given(st.lists(st.recursive(st.sampled_from(["2", "3", "0.5"]), arithmetic, max_leaves=6), min_size=5, max_size=5))
def test_arithmetic_agrees_with_pythons(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("arithmetic") / "model.mdl"
    lines = [f"x{at} = {text}" for at, text in enumerate(texts)] + ["INITIAL TIME=0", "FINAL TIME=0", "TIME STEP=1", ""]
    path.write_text("~~|\n".join(lines))
    expected = [eval(text.replace("^", "**")) for text in texts]
    np.testing.assert_allclose(sd.run(sd.load(path), engine="python").iloc[0], expected)


def test_an_overridden_lookup_is_read_in_every_way(mdl):
    model = sd.load(mdl(TABLE, "x = LOOKUP EXTRAPOLATE(table, 4)", "y = LOOKUP INVERT(table, 1)"))
    assert list(sd.run(model, {"table": sd.Curve([0, 1, 2], [0, 2, 0])}).iloc[0]) == [-4, 0.5]


@pytest.mark.parametrize(
    ("mode", "expected"),
    list(enumerate([8, 1 + 6 + 16, 8, 16, 8, NA, 0, 1 + 6 + 24, 4, 4, NA])),
    ids=lambda value: f"{value:g}",
)
def test_a_vector_as_a_lookup_beyond_its_end(results, mode, expected):
    x = 16 if mode in (5, 8) else 4
    vector = ("d: p, q, r", "v[d] = -2, 4, 8", f"mode = {mode}")
    frame = results(*vector, f"x = VECTOR LOOKUP(v[p], {x}, 0, 2, mode)")
    assert frame["x"].iloc[0] == expected


@pytest.mark.parametrize("function", ["SMOOTH N", "DELAY N"])
def test_an_overridden_order_gives_what_that_order_written_out_gives(mdl, function):
    calls = [f"x{order} = {function}(Time, 9 + SIN(Time), 5, {order})" for order in (1, 4, "order")]
    model = sd.load(mdl(*calls, "order = 2", "FINAL TIME = 20"))
    swept = sd.sweep(model, sd.grid(order=[1, 4]))
    for scenario, order in enumerate((1, 4)):
        np.testing.assert_allclose(swept.loc[scenario, "xorder"], swept.loc[scenario, f"x{order}"], rtol=1e-13)


def test_pysd_still_checks_staged_delays_and_lookups(mdl):
    ways = [f"{way} x = LOOKUP {way}(table, Time * 9 / 4)" for way in ("FORWARD", "BACKWARD", "EXTRAPOLATE")]
    staged = ("order = 2", "a = SMOOTH N(Time, 4, 1, order)", "b = DELAY N(Time, 4, 1, order)")
    model = sd.load(mdl(TABLE, *ways, *staged, "inverse = LOOKUP INVERT(table, Time * 15)"))
    np.testing.assert_allclose(sd.run(model, engine="pysd"), sd.run(model))


@pytest.mark.parametrize(
    "call", ["MATERIAL(sent, lag, 0, 0)", "INFORMATION(sent, lag, 0)", "CONVEYOR(sent, lag, 0, flat, 0, 3)"]
)
def test_a_changing_delay_delivers_all_and_ignores_other_scenarios(mdl, call):
    delay = ("sent = PULSE(1, 7) * Time", "lag = base + SIN(Time)", "base = 2", f"x = DELAY {call}")
    model = sd.load(mdl(*delay, "flat((0,1),(1,1))", "FINAL TIME = 30", "TIME STEP = 0.25"))
    swept = sd.sweep(model, sd.grid(base=[2, 3.3, 9, 14]))
    for scenario, base in enumerate([2, 3.3, 9, 14]):
        alone = sd.run(model, {"base": base}, engine="python")
        assert list(swept.loc[scenario, "x"]) == list(alone["x"])
        assert call.startswith("INFORMATION") or alone["x"].sum() == pytest.approx(alone["sent"].sum())


def test_a_conveyor_unloads_by_its_profile_and_leaks(results):
    curves = ("flat((0,1),(1,1))", "rising((0,0),(5,1))")
    frame = results(*curves, "x = DELAY CONVEYOR(8, 2, 0.5, flat, 0, 2)", "y = DELAY CONVEYOR(0, 4, 0, rising, 16, 4)")
    assert list(frame["x"]) == pytest.approx([0, 0, 2, 2, 2])
    assert list(frame["y"]) == pytest.approx([1, 3, 5, 7, 0])


def test_depreciation_by_a_schedule(results):
    schedule = ("d: p, q, r", "shares[d] = 50, 30, 20", "due[d] = 0, 0, 1")
    with pytest.warns(UserWarning, match="initial amounts"):
        frame = results(*schedule, "x = DEPRECIATE BY SCHEDULE(10 * PULSE(1, 1), shares[p], due[p], 3, Time)")
    assert list(frame["x"]) == pytest.approx([0, 5, 3 + 1, 2, 0])


def test_a_macro_has_several_outputs_and_reads_the_model(results):
    macro = (":MACRO: SPLIT(a : low, high)", "SPLIT = low + high", "low = a - gap$", "high = INTEG(gap$, a)")
    frame = results(*macro, ":END OF MACRO:", "gap = 2", "x = SPLIT(10 : under, over)", "y = DELAYP(3, 2 : in transit)")
    assert list(frame.loc[3, ["x", "under", "over", "y", "in transit"]]) == [24, 8, 16, 3, 6]


def test_a_further_output_of_a_macro_holds_only_its_causes(mdl):
    macro = (":MACRO: SPLIT(a : low, high)", "SPLIT = low + high", "low = a - 1", "high = INTEG(rise, a)", "rise = a")
    model = sd.load(mdl(*macro, ":END OF MACRO:", "x = SPLIT(10 : under, over)"))
    assert [set(own.body.variables) for own in model.macros[1:]] == [{"low"}, {"high", "rise"}]


def test_a_constant_through_a_macro_is_a_constant(results):
    macro = (":MACRO: HALF(a)", "HALF = a / 2", ":END OF MACRO:")
    assert list(results(*macro, "span = 4", "x = SMOOTH N(8, 4, 0, HALF(span))", "FINAL TIME = HALF(span)")["x"]) == [
        0,
        0,
        2,
    ]


def test_streams_follow_their_own_seeds_and_calls_differ(mdl):
    macro = (":MACRO: DRAW(s)", "DRAW = RANDOM UNIFORM(0, 1, s)", ":END OF MACRO:")
    draws = (
        "a = DRAW(0)",
        "b = DRAW(stream)",
        "c = DRAW(stream)",
        "d: p, q",
        "e[d] = RANDOM NORMAL(-9, 9, 0, 1, stream)",
    )
    model = sd.load(mdl(*macro, *draws, "stream = 5", "NOISE SEED = 1"))
    names = ["a", "b", "c", "e[p]", "e[q]"]
    first, reseeded, moved = (sd.run(model, change)[names] for change in ({}, {"NOISE SEED": 2}, {"stream": 6}))
    assert first.stack().is_unique
    assert list((first != reseeded).all()) == [True, False, False, False, False] == list((first == moved).all())


def test_a_seed_from_the_clock_repeats_and_is_flagged(results):
    with pytest.warns(UserWarning, match="'NOISE SEED'.*clock"):
        assert results("NOISE SEED = GET TIME VALUE(2, 0, 10)", "x = RANDOM 0 1()")["x"].is_unique


def test_pysd_can_check_an_inverse_and_an_order_that_changes(mdl):
    model = sd.load(
        mdl(
            "row: r1, r2, r3",
            "column <-> row",
            "m[row, column] = 2, 1, 0; 0, 3, 1; 4, 0, 1;",
            "inverse[row, column] = INVERT MATRIX(m[row, column], 3)",
            "order = 2 + STEP(1, 2)",
            "smoothed = SMOOTH N(Time, 3, 0, order)",
        )
    )
    results = sd.run(model, engine="pysd")
    inverse = results.filter(like="inverse").iloc[0].to_numpy().reshape(3, 3)
    np.testing.assert_allclose(inverse, np.linalg.inv([[2, 1, 0], [0, 3, 1], [4, 0, 1]]))
    np.testing.assert_allclose(results["smoothed"], sd.run(model)["smoothed"])
