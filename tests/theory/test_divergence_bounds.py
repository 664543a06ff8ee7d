"""The bounds and the collision law behind HellingerLSH."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from sklearn_lsh.theory import bucket_collision_probability, gjs_bounds, transfer_sensitivity


@pytest.mark.parametrize(
    ("weight", "bounds"),
    [(1 / 2, (0.693147, 1)), (1 / 3, (0.540620, 0.924196)), (1 / 10, (0.189649, 0.494376))],
)
def test_published_bounds(weight, bounds):
    assert_allclose([gjs_bounds(weight), gjs_bounds(1 - weight)], [bounds] * 2, atol=1e-6)


@pytest.mark.parametrize("weight", [0.01, 0.3, 0.5 + 1e-12, 0.8])
def test_bounds_are_tight(weight):
    t = np.exp(np.linspace(-60, 60, 20_000))
    mean = weight * t + 1 - weight
    f = weight * t * np.log(t / mean) - (1 - weight) * np.log(mean)
    ratios = f / ((np.sqrt(t) - 1) ** 2 / 2)
    assert_allclose(gjs_bounds(weight), (ratios.min(), ratios.max()), rtol=1e-5)


@pytest.mark.parametrize("distance", [0.01, 0.5, 2, 1e6])
def test_collision_law_is_its_integral(distance):
    integral, _ = quad(lambda x: 2 * norm.pdf(x, scale=distance) * (1 - x / 2), 0, 2, points=[0.1])
    assert_allclose(bucket_collision_probability(distance, 2), integral, rtol=1e-8)


def test_collision_law_at_its_ends():
    assert_allclose(bucket_collision_probability([0, np.inf], 1), [1, 0], atol=1e-100)


def test_transfer_scales_the_distances_alone():
    assert transfer_sensitivity((0.5, 1, 0.8, 0.3), (2, 4)) == (1, 4, 0.8, 0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bucket_collision_probability(-1, 1), "distance must be"),
        (lambda: bucket_collision_probability(1, 0), "bucket_width must be"),
        (lambda: transfer_sensitivity((1, 0.5, 0.8, 0.3), (2, 4)), "d2 must be"),
        (lambda: transfer_sensitivity((0.5, 1, 0.8, 0.3), (4, 2)), "upper bound must be"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
