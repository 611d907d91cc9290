import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sd_models as sd
from runners.analysis.derivatives import Pattern, forward, one_sided
from runners.analysis.equilibria.vector_field import VectorField

SIZE = 6
# Each reads the array in another way. The number is how many groups of the states it needs.
DEATHS = {
    "n * n": 1,
    "n[Age] * n[Age - 1]": 2,
    "n[Age] * n[Age + 2]": 2,
    "n * n[1]": 2,
    "n * SUM(n[*])": SIZE,
    "n * MAX(n[*])": SIZE,
    "n * n[1 + INT(n) MOD 6]": SIZE,
    "n * n[7 - Age]": 2,
}


def ages(deaths):
    model = sd.Model(stop=2, dt=0.25)
    age = model.dimension("Age", SIZE)
    n = model.stock("n", np.linspace(1, 3, SIZE).tolist(), dimensions=[age])
    model.flow("births", "0.5 * n", dimensions=[age], into=n)
    model.flow("deaths", f"0.01 * {deaths}", dimensions=[age], out_of=n)
    return model


@pytest.mark.parametrize(("deaths", "groups"), DEATHS.items())
def test_states_that_move_together_give_the_derivatives_of_one_at_a_time(deaths, groups):
    field = VectorField(ages(deaths))
    assert len(field.pattern.moves) == groups
    states = np.random.default_rng(0).uniform(1, 9, (20, SIZE))
    moved = field.rates(states[:, None] + 1e-7 * np.eye(SIZE), field.values)
    expected = (moved - field.rates(states, field.values)[:, None]) / 1e-7
    found = forward(lambda x: field.rates(x, field.values), states, np.ones_like(states), field.pattern)[1]
    assert_array_equal(found, expected)


@pytest.mark.parametrize("seed", range(10))
def test_the_jacobian_of_a_sparse_linear_map_is_its_matrix(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(70, 80)) * (random.random((70, 80)) < 0.03)
    pattern = Pattern([sum(1 << row for row in np.flatnonzero(column).tolist()) for column in matrix.T], 70)
    assert len(pattern.moves) < 20
    x = random.normal(size=(2, 70))
    assert_allclose(one_sided(lambda at: at @ matrix, x, np.ones_like(x), pattern), [matrix, matrix], rtol=1e-6)


def test_each_link_between_elements_gets_its_own_score():
    model = ages("n[Age] * n[7 - Age]")
    links, run = sd.loops(model).links, sd.run(model)
    n = run[[f"n[{age}]" for age in range(1, SIZE + 1)]].to_numpy()
    deaths = n * n[:, ::-1]
    for age in range(SIZE):
        for cause, other in ((age, SIZE - 1 - age), (SIZE - 1 - age, age)):
            expected = np.diff(n[:, cause]) * n[:-1, other] / np.diff(deaths[:, age])
            assert_allclose(links[f"n[{cause + 1}]", f"deaths[{age + 1}]"], expected, rtol=1e-9)
    assert sum(effect.startswith("deaths") for _, effect in links.columns) == 2 * SIZE
