import math

import numpy as np
import pytest
from pytest import approx

from runners.analysis.calibration.likelihood import KINDS, Binomial, KnownNormal
from runners.compiler.ir.operations import OPERATIONS
from runners.engines import weighing
from runners.engines.native import weighing as compiled


def test_systematic_resampling_gives_each_its_share_rounded_up_or_down():
    random = np.random.default_rng(0)
    for sets, count in random.integers(1, 40, (50, 2)):
        weights = random.random((sets, count)) ** 5 * (random.random((sets, count)) < 0.7)
        weights[:, count // 2] += 0.01
        shifts = random.choice([1e-7, 0.3, 0.8, 1 - 1e-7], sets)
        ancestors, totals = compiled.resample(weights, shifts)
        offspring = np.bincount(ancestors, minlength=weights.size).reshape(weights.shape)
        assert totals == approx(weights.sum(axis=1))
        assert (offspring.sum(axis=1) == count).all()
        assert (np.abs(offspring - count * weights / totals[:, None]) < 1).all()
        np.testing.assert_equal(weighing.resample(weights, shifts), (ancestors, totals))


def line(maths, x, slope, height):
    return x * slope + height


@pytest.mark.parametrize("count", [1, 15, 16, 17, 50])
def test_one_row_or_one_column_of_a_table_serves_for_all(count):
    random = np.random.default_rng(count)
    x, slope, height = random.random((count, 3)).T, random.random((3, 1)), random.random((1, count))
    for engine in (weighing, compiled):
        np.testing.assert_array_equal(engine.for_each(line, x, slope, height), x * slope + height)


@pytest.mark.parametrize("y", [0.0, 0.25, 3.0])
@pytest.mark.parametrize("kind", [*KINDS.values(), KnownNormal, Binomial])
def test_both_engines_give_the_same_densities_as_numpy(kind, y):
    with np.errstate(all="ignore"):
        errors = kind(np.array([y])) if kind in KINDS.values() else kind(np.array([y / 4]), np.array([16.0]))
        odd = [0, -1e-12, -1, 1, 1 + 1e-12, 1e-310, 1e300, math.inf, math.nan]
        mu, noise = np.r_[odd, np.geomspace(1e-3, 1e3, 20)][None], np.array([[1e-8], [0.3], [20]])
        tables = (mu, noise, *(datum[None] for datum in errors.data))
        found = compiled.for_each(errors.log_kernel, *tables)
        np.testing.assert_array_equal(found, weighing.for_each(errors.log_kernel, *tables))
        expected = np.broadcast_to(errors.log_density(mu, noise), found.shape)
        np.testing.assert_allclose(found + errors.log_constant(noise), expected, rtol=1e-12, atol=1e-12)


def test_the_rough_logarithm_is_within_a_few_units_in_the_last_place():
    for x in np.r_[np.geomspace(5e-324, 1e308, 999), 1 + np.linspace(-1e-3, 1e-3, 99)].tolist():
        assert abs(OPERATIONS["rough_log"](x) - math.log(x)) <= 4 * math.ulp(math.log(x))
