import numpy as np
import pytest

import sd_models as sd


def first(frame, name):
    return [frame[column].iloc[0] for column in frame if column.partition("[")[0] == name]


@pytest.mark.parametrize(
    ("mapping", "expected"),
    [("-> b", [1, 2]), ("-> (b: b2, b1)", [2, 1]), ("-> (c: odd, even), b", [1, 2])],
)
def test_mappings(results, mapping, expected):
    ranges = (f"a: a1, a2 {mapping}", "b: b1, b2", "c: (c1-c4)", "odd: c1, c3", "even: c2, c4")
    assert first(results(*ranges, "x[a] = 1, 2", "y[b] = x[a]"), "y") == expected


def test_a_mapping_to_a_larger_range(results):
    frame = results(
        "a: a1, a2 -> (c: odd, even)", "c: (c1-c4)", "odd: c1, c3", "even: c2, c4", "x[a] = 5, 7", "y[c] = x[a] + c"
    )
    assert first(frame, "y") == [6, 9, 8, 11]


def test_elements_may_depend_on_each_other(results):
    ranges = ("age: (a1-a4)", "older: (a2-a4)", "younger: (a1-a3) -> older")
    assert first(results(*ranges, "x[a1] = 1", "x[older] = 2 * x[younger]"), "x") == [1, 2, 4, 8]


def test_a_range_as_a_number_counts_in_its_family(results):
    frame = results("d: p, q, r", "ends: r, p", "last: q, r", "x[ends] = ends", "y[last] = last + r")
    assert (first(frame, "x"), first(frame, "y")) == ([3, 1], [5, 6])


def test_only_defined_elements_are_columns(results):
    assert list(results("d: p, q, r", "x[p] = 1", "x[r] = 3")) == ["x[p]", "x[r]"]
    assert list(results("d: p, q, r", "x[d] :EXCEPT: [q] = 1")) == ["x[p]", "x[r]"]


def test_elements_are_numbered_by_the_first_range_that_has_them_all(results):
    assert first(results("d: p, q, r", "shuffled: r, p, q", "x[shuffled] = shuffled"), "x") == [3, 1, 2]


def test_a_list_may_hold_na(results):
    assert first(results("d: p, q, r", "x[d] = 1, :NA:, -3"), "x") == [1, -(2.0**110), -3]


def test_exceptions(results):
    assert first(results("d: p, q, r", "x[d] :EXCEPT: [q] = d", "x[q] = 9"), "x") == [1, 9, 3]


@pytest.mark.parametrize("size", [3, 50])
@pytest.mark.filterwarnings("error")
def test_sums_agree_with_numpy(results, size):
    frame = results(
        f"i: (e1-e{size})",
        "j <-> i",
        "some: e3, e1",
        "a[i] = SIN(i)",
        "b[j] = j",
        "m[i,j] = a[i] + 2 * b[j]",
        "dot = SUM(a[i!] * b[i!])",
        "outer = SUM(a[i!] * b[j!])",
        "trace = SUM(m[i!,i!])",
        "crossed = SUM(m[i!,j!] * m[j!,i!])",
        "part = SUM(a[some!] * b[some!])",
        "clipped[i] = SUM(MAX(a[i!], a[i]))",
        "weighted = VMAX(a[i!] * i!)",
        "nested = SUM(a[i!] / SUM(b[i!]))",
        "product[i] = SUM(m[i,j!] * a[j!])",
        "FINAL TIME = 0",
    )
    b = np.arange(1, size + 1)
    a = np.sin(b)
    m = a[:, None] + 2 * b
    expected = {
        "dot": a @ b,
        "outer": a.sum() * b.sum(),
        "trace": m.trace(),
        "crossed": (m * m.T).sum(),
        "part": a[0] + 3 * a[2],
        "clipped": np.maximum.outer(a, a).sum(axis=1),
        "weighted": (a * b).max(),
        "nested": a.sum() / b.sum(),
        "product": m @ a,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(first(frame, name), values, err_msg=name)


def test_vector_functions(results):
    frame = results(
        "d: (e1-e4)",
        "x[d] = 30, 10, 40, 10",
        "order[d] = VECTOR SORT ORDER(x[d], 1)",
        "places[d] = VECTOR RANK(x[d], 1)",
        "sorted[d] = VECTOR REORDER(x[d], order[d])",
        "next[d] = IF THEN ELSE(d = e4, 0, VECTOR ELM MAP(x[d], 1))",
        "two: p, q",
        "m[two,d] = 1, 2, 3, 4; 5, 6, 7, 8;",
        "flat = VECTOR ELM MAP(m[p,e3], 3)",
        "weights[d] = 2, 0, 1, 0",
        "average = 4",
        "picked = VECTOR SELECT(weights[d!], x[d!], -1, average, 0)",
    )
    assert first(frame, "order") == [1, 3, 0, 2]
    assert first(frame, "places") == [3, 1, 4, 2]
    assert first(frame, "sorted") == [10, 10, 30, 40]
    assert first(frame, "next") == [10, 40, 10, 0]
    assert first(frame, "flat") + first(frame, "picked") == [6, 50]


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_matrix_inverses_agree_with_numpy(results, size):
    matrices = np.random.default_rng(size).integers(1, 99, (2, size, size))
    if size > 1:
        matrices[0] *= 1 - np.eye(size, dtype=int)  # a zero diagonal needs pivoting
    ranges = ("k: p, q", f"i: (e1-e{size})", "j <-> i", "FINAL TIME = 1")
    listed = ",".join(map(str, matrices.ravel()))
    equations = (f"given[k,i,j] = {listed}", "m[k,i,j] = given[k,i,j] * (1 + Time)")
    frame = results(*ranges, *equations, "x[k,i,j] = INVERT MATRIX(m[k,i,j], ELMCOUNT(i))").filter(like="x[")
    np.testing.assert_allclose(frame, np.outer([1, 0.5], np.linalg.inv(matrices)), atol=1e-12)


@pytest.mark.parametrize(("accumulates", "oldest", "lost"), [(0, 20, 30), (1, 50, 0)])
def test_cohorts_shift(results, accumulates, oldest, lost):
    level = ("k: p, q", "age: a1, a2, a3", "herd[k,age] = INTEG(IF THEN ELSE(age = 1, 1, 0), 10 * age)")
    with pytest.warns(UserWarning, match="SHIFT IF TRUE"):
        frame = results(*level, f"gone[k] = SHIFT IF TRUE(herd[k,a1], Time = 2 * k, ELMCOUNT(age), {accumulates}, 7)")
    herd = frame[["herd[p, a1]", "herd[p, a2]", "herd[p, a3]"]].to_numpy().tolist()
    assert herd[1:4] == [[11, 20, 30], [7, 12, oldest], [8, 12, oldest]]
    assert (list(frame["gone[p]"]), frame.loc[2, "herd[q, a1]"]) == ([0, 0, lost, 0, 0], 12)


MARKET = ("d: p, q", "part: ptype, ppriority, pwidth, pextra", "want[d] = 10, 30", "capacity[d] = 40, 0")


def test_a_market_clears(results):
    frame = results(
        *MARKET,
        "buying[d,part] = 0,0,0,0; 1,5,10,0;",
        "selling[d,part] = 1,5,10,0; 1,5,10,0;",
        "price = FIND MARKET PRICE(want[p], buying[p,ptype], capacity[p], selling[p,ptype])",
        "bought[d] = DEMAND AT PRICE(want[d], buying[d,ptype], price)",
        "sold[d] = SUPPLY AT PRICE(capacity[d], selling[d,ptype], price)",
        "rationed[d] = ALLOCATE AVAILABLE(want[d], buying[d,ptype], 16)",
    )
    # 10 + 3 * (10 - price) = 4 * price
    assert first(frame, "price") + first(frame, "bought") == pytest.approx([40 / 7, 10, 90 / 7])
    assert first(frame, "sold") + first(frame, "rationed") == pytest.approx([160 / 7, 0, 10, 6])


def test_an_unknown_profile_is_refused_by_name(mdl):
    path = mdl(*MARKET, "buying[d,part] = 5", "x[d] = ALLOCATE AVAILABLE(want[d], buying[d,ptype], 16)")
    with pytest.raises(sd.ModelError, match=r"'x'.*type 5"):
        sd.run(sd.load(path))


def test_allocation_by_priority(results):
    frame = results(
        "d: p, q, r",
        "want[d] = 4, 4, 4",
        "rank of[d] = 9, 2, 1",
        "x[d] = ALLOCATE BY PRIORITY(want[d], rank of[d], 3, 2, 8)",
    )
    assert first(frame, "x") == pytest.approx([4, 3, 1])


@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_allocation_by_profile_agrees_with_pysd(results, kind):
    from pysd.py_backend.allocation import _allocate_available_1d

    profiles = np.array([[kind, 9, 3, 0], [kind, 8, 2, 0], [kind, 7, 4, 0]], dtype=float)
    frame = results(
        "d: p, q, r",
        "part: ptype, ppriority, pwidth, pextra",
        "want[d] = 4, 5, 6",
        "profile[d,part] = " + ",".join(map(str, profiles.ravel())),
        "x[d] = ALLOCATE AVAILABLE(want[d], profile[d,ptype], 8)",
    )
    expected = _allocate_available_1d(np.array([4.0, 5, 6]), profiles, 8)
    assert first(frame, "x") == pytest.approx(expected, abs=1e-3)


def test_one_equation_stays_one_equation(mdl):
    model = sd.load(mdl("d: (e1-e500)", "few: e2, e9", "a[d] = d", "x[few] = a[few] / SUM(a[d!])"))
    assert model["x"].equation == "a[few] / SUM(a[*])"
    assert not model["a"].elements


def test_a_selection_takes_each_action_in_turn(results):
    weights, values = np.array([[2, 0, 1], [0, 3, 0]]), np.array([1.5, 4, 0.5])
    ranges = ("k: p, q", "d: e1, e2, e3", "w[k,d] = 2, 0, 1; 0, 3, 0;", "x[d] = 1.5, 4, 0.5", "FINAL TIME = 10")
    frame = results(*ranges, "picked = VECTOR SELECT(w[k!,d!], x[d!], -1, Time, 0)")
    w, x = weights[weights != 0], np.broadcast_to(values, weights.shape)[weights != 0]
    actions = (np.sum, np.prod, np.min, np.max, np.mean)
    expected = [*(action(w * x) for action in actions), np.prod(x**w), *(action(x) for action in actions)]
    np.testing.assert_allclose(frame["picked"], expected)
    assert len(frame.filter(like="terms").columns) == 2 * weights.size


def test_long_sums_that_begin_alike_are_told_apart(results):
    arrays = ("i: (e1-e7)", "j: (f1-f7)", "a[i] = i", "b[j] = j")
    frame = results(*arrays, "x = SUM(a[i!] * b[j!] * a[i!]) - SUM(a[i!] * b[j!] * a[e1])")
    assert first(frame, "x") == [140 * 28 - 28 * 28]
