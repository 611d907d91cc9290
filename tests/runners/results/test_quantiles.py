import numpy as np
import pandas as pd
import pytest

import sd_models as sd


@pytest.fixture
def result():
    """In scenario s of 0 to 100, x = s * time."""
    index = pd.MultiIndex.from_product([range(101), [1.0, 2.0]], names=["scenario", "time"])
    frame = pd.DataFrame([(s, s * time) for s, time in index], index, ["k", "x"], dtype=float)
    frame.attrs["inputs"] = ["k"]
    return frame


def test_quantiles_at_each_time(result):
    found = sd.bands(result)
    assert list(found) == [("x", share) for share in (0.05, 0.25, 0.5, 0.75, 0.95)]
    np.testing.assert_allclose(found, [[5, 25, 50, 75, 95], [10, 50, 100, 150, 190]])
    assert sd.bands(result.reset_index(), [0.5], variables="K").to_dict("list") == {("k", 0.5): [50, 50]}


def test_a_scenario_that_blew_up_is_refused(result):
    result.loc[(100, 2.0), "x"] = np.inf
    with pytest.raises(sd.ModelError, match="1 of 101 scenarios, first in scenario 100 at time 2"):
        sd.bands(result)
    assert sd.bands(result.drop([100], level="scenario"), [1])["x", 1].tolist() == [99, 198]
    result.loc[(slice(None), 2.0), "x"] = np.nan
    np.testing.assert_array_equal(sd.bands(result, [1])["x", 1], [100, np.nan])


def test_bad_arguments(result):
    with pytest.raises(sd.ModelError, match="from 0 to 1"):
        sd.bands(result, [5, 95])
    with pytest.raises(sd.ModelError, match="no column 'y'"):
        sd.bands(result, variables=["y"])
    with pytest.raises(sd.ModelError, match=r"results of sd\.sweep"):
        sd.bands(result.loc[0])


@pytest.mark.parametrize("scenarios", [1, 2, 7, 100])
def test_bands_are_numpys_quantiles_to_the_last_bit(scenarios):
    paths, shares = np.random.default_rng(scenarios).normal(size=(scenarios, 5)), [0, 0.05, 0.3, 0.5, 0.95, 1]
    index = pd.MultiIndex.from_product([range(scenarios), range(5)], names=["scenario", "time"])
    found = sd.bands(pd.DataFrame({"x": paths.ravel()}, index), shares)
    assert np.array_equal(found["x"], np.quantile(paths, shares, axis=0).T)
