"""A belt keeps running sums and settles its leaks late. It must give what a plain list of slats gives."""

import numpy as np
import pytest

import sd_models as sd

STEPS = 150


def conveyor(inflow, transit_time, leaks=(), **options):
    model = sd.Model(stop=STEPS, dt=1)
    model.converter("k", 20)
    model.conveyor("belt", 0, transit_time, **options)
    model.flow("in", inflow, into="belt")
    model.flow("out", out_of="belt")
    for number, (fraction, zone) in enumerate(leaks):
        model.converter(f"fraction {number}", fraction)
        model.leak(f"leak {number}", f"fraction_{number}", out_of="belt", zone=zone)
    return model


def slat_by_slat(run, zones, is_exponential):
    """The level, the exit and each leak, from the inflow, transit time, fractions and arrest that the run shows."""
    slats, bases, rows = np.zeros(100), np.zeros((len(zones), 100)), []
    place = np.arange(100)
    for _, now in run.iterrows():
        length, is_moving = int(now["transit"]), not now["halted"]
        cuts = [[length - int(np.ceil(length * edge - 0.5)) for edge in zone] for zone in zones]
        left, lost = slats.copy(), []
        for number, (top, bottom) in enumerate(cuts):
            inside = is_moving & (place >= bottom) & ((place < top) | (zones[number][0] == 0))
            taken = inside * np.minimum(left, (slats if is_exponential else bases[number]) * now[f"fraction {number}"])
            left -= taken
            lost.append(taken.sum())
        rows.append([slats.sum(), left[0] * is_moving, *lost])
        if is_moving:
            slats, bases = np.append(left[1:], 0), np.pad(bases[:, 1:], ((0, 0), (0, 1)))
        for number, (top, bottom) in enumerate(cuts):
            if is_moving and zones[number][0] > 0 and top > 0:
                bases[number, top - 1] = slats[top - 1] / max(1, top - bottom)
            bases[number, length - 1] += now["in"] / max(1, top - bottom)
        slats[length - 1] += now["in"]
    return rows


@pytest.mark.parametrize("seed", range(40))
def test_a_belt_gives_what_a_list_of_slats_gives(seed):
    random = np.random.default_rng(seed)
    fractions = ["0.02", "0.3", "1", "0.2 + 0.1 * SIN(TIME)", "0.1 + PULSE(4, 50, 0)"]
    zones = [(0, 1), (0, 0.5), (0.5, 1), (0.25, 0.8), (0.01, 0.3), (0.6, 0.6)]
    leaks = [(str(random.choice(fractions)), zones[random.integers(len(zones))]) for _ in range(seed % 4)]
    is_exponential = bool(random.integers(2))
    inflow = str(random.choice(["5 + 4 * SIN(TIME)", "IF TIME < 30 THEN 0.1 ELSE 0", "0.001 + PULSE(1e20, 9, 0)"]))
    model = conveyor(inflow, "transit", leaks, exponential_leak=is_exponential, arrest="halted")
    model.converter("transit", str(random.choice(["3", "37", "40 - STEP(33, 60)", "INT(30 + 25 * SIN(TIME / 9))"])))
    model.converter("halted", str(random.choice(["0", "SIN(TIME / 4) > 0.7"])))
    run = sd.run(model, engine="python")
    ours = run[["belt", "out", *(f"leak {number}" for number in range(len(leaks)))]].to_numpy()
    expected = np.array(slat_by_slat(run, [zone for _, zone in leaks], is_exponential))
    # Where a leak takes all of the pulse, either may leave its rounding for one transit.
    has_residue = expected[:, :1].max() > 1e19 and not is_exponential and leaks
    slack = 1e6 * (run.index.to_numpy()[:, None] < 100) if has_residue else 0
    assert (np.abs(ours - expected) <= 1e-10 * expected[:, :1] + 1e-14 + slack).all()


@pytest.mark.parametrize("second", [(0.5, 1), (0.1, 1)])
def test_linear_leaks_whose_fractions_add_up_to_more_than_one(second):
    model = conveyor("5 + 4 * SIN(TIME)", "transit", [(0.9, (0, 0.5)), ("0.8 + 0.2 * SIN(TIME / 20)", second)])
    model.converter("transit", 37)
    model.converter("halted", 0)
    run = sd.run(model, engine="python")
    expected = slat_by_slat(run, [(0, 0.5), second], False)
    np.testing.assert_allclose(run[["belt", "out", "leak 0", "leak 1"]], expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("is_exponential", [False, True])
@pytest.mark.parametrize("leaks", [(), [(0.3, (0, 1))], [(0.1, (0, 0.5)), (0.2, (0.25, 1))]])
@pytest.mark.parametrize("odd", ["1e25", "1e300", "INF", "NAN"])
@pytest.mark.filterwarnings("ignore::sd_models.ModelWarning")
def test_what_has_left_a_belt_leaves_no_trace(odd, leaks, is_exponential):
    usual = "IF TIME < 100 THEN 0.1 + TIME / 7 ELSE 0"
    plain, spoilt = (
        sd.run(conveyor(inflow, 37, leaks, exponential_leak=is_exponential), engine="python")
        for inflow in (usual, f"IF TIME = 40 THEN {odd} ELSE {usual}")
    )
    np.testing.assert_allclose(spoilt.loc[78:], plain.loc[78:], rtol=1e-11)
    assert (spoilt.loc[137:].filter(regex="belt|out|leak") == 0).all(axis=None)


@pytest.mark.parametrize("spread", ["beginning", "even"])
@pytest.mark.filterwarnings("ignore::sd_models.ModelWarning")
def test_a_long_belt_in_the_next_lane_does_not_keep_a_nan_on_a_short_one(spread):
    model = conveyor("IF TIME = 5 THEN NAN ELSE 1", "k", [("IF TIME = 15 THEN NAN ELSE 0.1", (0, 1))])
    model["in"].spread = spread
    ends = sd.sweep(model, sd.grid(k=np.tile([2, 70], 500)), variables=["belt", "out"], stop=60, progress=False)
    alone = sd.run(model, {"k": 2}, variables=["belt", "out"], stop=60, engine="python")
    np.testing.assert_array_equal(ends.loc[0, ["belt", "out"]], alone)
    assert alone.loc[18:].notna().all(axis=None)


@pytest.mark.parametrize("integers", [False, True])
def test_a_belt_is_traced_to_its_flows_and_its_transit_time(integers):
    model = conveyor("3", "k")
    model.leak("lost", 0.3, out_of="belt", zone=(0.5, 1), integers=integers)
    for time in (16, 21):
        shown = str(sd.trace(model, "belt", time=time, depth=1))
        assert "in = 3 (inflow)" in shown and "k = 20" in shown


@pytest.mark.parametrize("is_exponential", [False, True])
def test_scenarios_with_belts_of_their_own_do_not_affect_each_other(is_exponential):
    leaks = [("k / 50", (0, 0.5)), (0.2, (0.25, 1))]
    model = conveyor(
        "1 + TIME", "k + STEP(9, 70)", leaks, exponential_leak=is_exponential, arrest="SIN(TIME / k) > 0.9"
    )
    transits, options = np.arange(1, 65.0, 3), {"variables": ["belt", "out"], "times": "final", "progress": False}
    in_lanes = sd.sweep(model, sd.grid(k=np.tile(transits, 200)), **options)
    alone = sd.sweep(model, sd.grid(k=transits), engine="python", **options)
    np.testing.assert_array_equal(in_lanes[: len(transits)], alone)


@pytest.mark.parametrize("is_exponential", [False, True])
@pytest.mark.parametrize("transit_time", ["k", "k + STEP(9, 60)", "k * Site"])
def test_each_element_gives_the_bits_of_a_belt_of_its_own(transit_time, is_exponential):
    """Elements with one transit time share their loops, though only some need them at a time."""

    def run(site):
        model = sd.Model(stop=STEPS, dt=1)
        sites = None if site else model.dimension("Site", 9)
        model.converter("k", 7)
        model.converter("n", site or "Site", dimensions=sites)
        model.converter("time taken", transit_time.replace("Site", "n"))
        model.conveyor("belt", "n", "time_taken", exponential_leak=is_exponential, dimensions=sites)
        model.flow("in", "IF TIME = 5 * n THEN 1e18 ELSE IF TIME < 12 * n THEN n / 3 ELSE 0", into="belt")
        model.flow("out", out_of="belt")
        model.leak("early", "0.1 * n", out_of="belt", zone=(0, 0.6))
        model.leak("late", 0.3, out_of="belt", zone=(0.3, 1))
        return sd.run(model, variables=["belt", "out", "early", "late"]).to_numpy()

    together = run(None)
    for site in (1, 6, 9):
        assert np.array_equal(together[:, site - 1 :: 9], run(site))


def test_a_list_whose_belt_takes_its_length_from_its_own_contents_is_a_circle():
    model = sd.Model()
    model.conveyor("belt", [3, 0, 5], "1 + belt")
    with pytest.raises(sd.ModelError, match="circular initial values: belt -> belt"):
        sd.run(model)


def test_a_negative_transit_time_that_all_elements_share_is_refused():
    model = sd.Model(stop=5)
    model.converter("stay", "3 - STEP(4, 2)")
    model.conveyor("ward", 1, "stay", dimensions=model.dimension("Site", 5))
    model.flow("discharges", out_of="ward")
    with pytest.raises(sd.ModelError, match="its transit time is -1 at time 2"):
        sd.run(model, variables=["discharges[3]"])
