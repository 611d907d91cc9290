"""Finite differences against derivatives that are known from calculus."""

import numpy as np
from numpy.testing import assert_allclose

from runners.analysis.derivatives import Pattern, central, forward, one_sided

POINTS = np.array([[1.0, 2.0], [3.0, 0.5]])


def function(x):
    a, b = x[..., 0], x[..., 1]
    return np.stack([a**2 * b, np.sin(b), a], axis=-1)


def exact(points):
    return np.array([[[2 * a * b, 0, 1], [a**2, np.cos(b), 0]] for a, b in points])


def dense():
    return Pattern([0b11] * function(POINTS).shape[1], 2)


def test_forward_differences_are_by_the_scaled_coordinates():
    scale = np.array([[1.0, 4.0], [2.0, 0.5]])
    values, slopes = forward(function, POINTS, scale, dense())
    assert_allclose(values, function(POINTS))
    assert_allclose(slopes, exact(POINTS) * scale[..., None], rtol=1e-5)


def test_central_differences_are_of_second_order():
    found = central(lambda above, below: function(above) - function(below), POINTS, np.full((2, 2), 1e-4))
    assert_allclose(found, exact(POINTS), rtol=1e-8)


def test_a_central_step_ends_at_a_bound():
    found = central(lambda above, below: above**2 - below**2, np.array([0.0, 1.0]), np.full(2, 0.25), bounds=(0, 1))
    # The secant of x^2 between a and b has the slope a + b.
    assert_allclose(found, np.diag([0 + 0.25, 0.75 + 1]))


def test_one_sided_differences_see_each_side_of_a_corner():
    assert_allclose(one_sided(function, POINTS, np.ones((2, 2)), dense()), exact(POINTS), rtol=1e-8)
    sides = one_sided(np.abs, np.zeros((2, 1)), np.array([[1.0], [-1.0]]), Pattern([1], 1))
    assert_allclose(sides.ravel(), [1, -1])
