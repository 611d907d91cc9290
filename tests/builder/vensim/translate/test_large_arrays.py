"""What the Energy Policy Simulator asks of arrays: many-to-one mappings, and large arrays with mapped subscripts."""

from itertools import pairwise

import numpy as np
import pytest

import sd_models as sd
from runners.simulation import Simulation
from runners.steering import Setting, Steering

FUELS = (
    "fuel: coal, gas, wood", "plant: peaker, base, steam", "fuel of plant: gas, gas, coal -> plant",
    "price[fuel] = 2, 3, 7", "output[plant] = 10, 20, 40",
)  # fmt: skip


def test_a_range_may_repeat_an_element(results):
    frame = results(
        *FUELS,
        "cost[plant] = price[fuel of plant]",
        "use[fuel of plant] :EXCEPT: [gas] = output[plant]",
        "use[gas] = output[peaker] + output[base]",
        "use[fuel] :EXCEPT: [fuel of plant] = 0",
        "total = SUM(price[fuel of plant!]) + 100 * ELMCOUNT(fuel of plant)",
    )
    values = [list(frame.filter(like=name).iloc[0]) for name in ("cost", "use", "total")]
    assert values == [[3, 3, 2], [40, 30, 0], [308]]


def test_a_repeated_element_on_the_left_needs_its_own_equation(mdl):
    with pytest.warns(sd.ModelWarning), pytest.raises(sd.ModelError, match="'fuel of plant' repeats 'gas'"):
        sd.run(sd.load(mdl(*FUELS, "use[fuel of plant] = output[plant]")))


def test_passes_over_a_large_array(results):
    frame = results(
        "hour: (h1-h40)", "pass: (p1-p20)", "now: (p2-p20)", "before: (p1-p19) -> now",
        "load[hour] = hour", "weight[pass] = pass",
        "x[hour, p1] = load[hour]",
        "x[hour, now] = step[hour, before] + load[hour] / SUM(load[hour!] * weight[pass!])",
        "step[hour, pass] = x[hour, pass] * 0.9 + weight[pass]",
        "FINAL TIME = 0",
    )  # fmt: skip
    load, passes = np.arange(1.0, 41), np.arange(1.0, 21)
    expected = [load]
    for weight in passes[:-1]:
        expected.append(expected[-1] * 0.9 + weight + load / (load.sum() * passes.sum()))
    np.testing.assert_allclose(frame.filter(regex=r"^x\[").iloc[0], np.transpose(expected).ravel())
    # The helper that holds the terms of the sum has no copy of them for each element of x.
    assert frame.filter(like="terms").shape[1] == 40 * 20


def test_equations_that_differ_along_one_axis_of_a_large_array(results):
    frame = results(
        *FUELS, "hour: (h1-h30)", "day: (d1-d4)", "load[hour, day] = hour + 100 * day",
        "x[hour, peaker, day] = SMOOTHI(load[hour, day], 2, 0)",
        "x[hour, base, day] = 5",
        "x[hour, steam, day] = x[hour, peaker, day] * SUM(load[hour, day!]) + x[hour, base, day]",
    )  # fmt: skip
    load = np.arange(1.0, 31)[:, None] + 100 * np.arange(1, 5)
    smoothed = load * (1 - 0.5**4)
    expected = np.stack([smoothed, np.full_like(load, 5), smoothed * load.sum(axis=1, keepdims=True) + 5], axis=1)
    np.testing.assert_allclose(frame.filter(regex=r"^x\[").iloc[-1], expected.ravel())


def test_an_equation_may_read_an_array_that_lacks_the_excepted_elements(results):
    frame = results(
        "hour: (h1-h30)", "late: (h2-h30)", "day: (d1-d20)", "load[late, day] = late * day",
        "x[hour, day] :EXCEPT: [h1, day] = load[hour, day]", "x[h1, day] = -day", "FINAL TIME = 0",
    )  # fmt: skip
    expected = np.outer([-1, *range(2, 31)], range(1, 21))
    assert frame.filter(regex=r"^x\[").iloc[0].tolist() == expected.ravel().tolist()


@pytest.mark.parametrize("seed", range(6))
def test_scattered_exceptions_leave_the_rest_of_an_array_in_loops(mdl, seed):
    chance = np.random.default_rng(seed)
    shape, names = tuple(chance.permutation([4, 7, 9])), "abc"
    base = np.tensordot([100.0, 10, 1], np.indices(shape) + 1, 1)
    expected, own = 2 * base, {}
    for _ in range(3):
        at = tuple(chance.integers(shape))
        own[", ".join(f"{name}{place + 1}" for name, place in zip(names, at))] = expected[at] = -base[at]
    model = sd.load(mdl(
        *(f"{name}: ({name}1-{name}{size})" for name, size in zip(names, shape)),
        "base[a, b, c] = 100 * a + 10 * b + c",
        f"x[a, b, c] :EXCEPT: {', '.join(f'[{at}]' for at in own)} = 2 * base[a, b, c]",
        *(f"x[{at}] = -base[{at}]" for at in own),
    ))  # fmt: skip
    assert sd.run(model, variables="x").iloc[0].tolist() == expected.ravel().tolist()
    assert len({element.equation.text for element in model["x"].elements.values()}) == 1 + len(own)
    assert len(Simulation(model).compiled.lowering.system.added) < expected.size / 4


def test_a_list_skips_the_numbers_of_excepted_elements(results):
    frame = results(
        "a: a1, a2, a3", "b: b1, b2", "x[a, b] :EXCEPT: [a2, b], [a3, b1] = 1, 2; 3, 4; 5, 1;", "x[a3, b1] = 7"
    )
    assert frame.filter(like="x[").iloc[0].to_dict() == {"x[a1, b1]": 1, "x[a1, b2]": 2, "x[a3, b1]": 7, "x[a3, b2]": 1}


@pytest.mark.parametrize("seed", range(6))
def test_a_long_lookup_is_inverted_for_many_elements_as_for_one(results, seed):
    chance = np.random.default_rng(seed)
    xs = np.sort(chance.random(16)).tolist()
    steps = chance.integers((0, -2, -2)[seed % 3], (3, 1, 3)[seed % 3], (2, 16))
    ys = (steps.cumsum(axis=1) / 7).tolist()
    wanted = [*ys[0], *chance.uniform(np.min(ys) - 0.5, np.max(ys) + 0.5, 14).tolist()]
    # The second curve is the shorter.
    curves = [list(zip(xs, ys[0])), list(zip(xs, ys[1]))[:9]]
    frame = results(
        "row: r1, r2", "try: (t1-t30)", f"wanted[try] = {', '.join(map(repr, wanted))}", "FINAL TIME = 0",
        *(f"g[r{row}]({', '.join(map(repr, points))})" for row, points in enumerate(curves, 1)),
        "many[row, try] = LOOKUP INVERT(g[row], wanted[try])",
        *(f"one {at}[row] = LOOKUP INVERT(g[row], wanted[t{at}])" for at in range(1, 31)),
    )  # fmt: skip

    def first_crossing(points, y):
        for (x0, y0), (x1, y1) in pairwise(points):
            if min(y0, y1) <= y <= max(y0, y1):
                return x0 if y0 == y else x0 + (y - y0) / (y1 - y0) * (x1 - x0)
        return -(2.0**110)

    many = frame.filter(like="many").to_numpy().reshape(2, 30)
    np.testing.assert_allclose(many, [[first_crossing(points, y) for y in wanted] for points in curves], rtol=1e-14)
    assert many.T.ravel().tolist() == frame.filter(like="one ").iloc[0].tolist()


def test_a_long_lookup_that_is_redrawn_is_inverted_as_drawn(mdl):
    points = ", ".join(f"({x}, {x})" for x in range(20))
    model = sd.load(mdl("try: (t1-t30)", f"g({points})", "x[try] = LOOKUP INVERT(g, try / 2)"))
    drawn = Setting(curves={"g": [19 - x for x in range(20)]})
    assert Steering(model, variables="x").steer(drawn).values[0].tolist() == [19 - at / 2 for at in range(1, 31)]


def test_a_long_sum_does_not_read_for_an_excepted_element(results):
    frame = results(
        "site: a, b, c", "open: b, c", "hour: (h1-h50)", "size[open] = 2, 5", "load[hour] = hour",
        "y[site] :EXCEPT: [a] = SUM(MAX(load[hour!] * size[site], 0))", "y[a] = 0",
    )  # fmt: skip
    assert list(frame.filter(regex=r"^y\[").iloc[0]) == [0, 2 * 1275, 5 * 1275]


@pytest.mark.filterwarnings("error")
def test_a_changing_vector_select_reads_only_what_it_selects(results):
    frame = results(
        "site: a, b, c", "open: b, c", "kind: k1, k2", "size[open] = 2, 5", "pick[site] = 0, 1, 1",
        "area[site, kind] = 0, 0; 1, 2; 4, 8;", "action = IF THEN ELSE(Time > 0, 3, 0)",
        "y = VECTOR SELECT(pick[site!], 1 / area[site!, kind!], 0, action, 0)",
        "z[site] :EXCEPT: [a] = VECTOR SELECT(pick[open!], size[site] * area[open!, kind!], 0, action, 0)",
    )  # fmt: skip
    assert frame[["y", "z[b]", "z[c]"]].iloc[:2].to_numpy().tolist() == [[1.875, 30, 75], [1, 16, 40]]


def test_a_call_inside_an_equation_defines_its_outputs(results):
    frame = results(
        ":MACRO: SPLIT(whole : rest)", "SPLIT = whole / 4", "rest = whole - SPLIT", ":END OF MACRO:", "site: a, b",
        "y[a] = SPLIT(4 : left[a])", "y[b] = 1 + SPLIT(8 : left[b])", "z = 2 * DELAYP(3, 5 : held)",
    )  # fmt: skip
    assert list(frame[["y[a]", "y[b]", "left[a]", "left[b]", "z", "held"]].iloc[0]) == [1, 3, 3, 6, 6, 15]
