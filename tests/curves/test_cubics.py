import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from swarm_env.geometry.cubics import Cubics


@pytest.mark.parametrize("pieces", [3, 400])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_it_gives_what_scipy_does_in_any_order_and_any_turn(pieces, shape):
    random = np.random.default_rng(pieces)
    knots, values = np.cumsum(random.uniform(0.1, 2.0, pieces + 1)), random.normal(size=(pieces + 1, *shape))
    values[-1] = values[0]
    spline = CubicSpline(knots, values, bc_type="periodic")
    scattered = random.uniform(-2.0 * knots[-1], 3.0 * knots[-1], (20, 30))
    for at in (knots, scattered, np.sort(scattered, axis=None), np.array(1.0), np.array([np.nan, 2.0])):
        for order in (0, 1):
            np.testing.assert_allclose(Cubics(spline)(at, order), spline(at, order), atol=1e-9, strict=True)
