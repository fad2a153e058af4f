import numpy as np
import pytest

from swarm_benchmarks.training.surroundings import PER_OTHER, survey_others
from swarm_env import Scenario


@pytest.mark.parametrize("name", ["escort", "patrol"])
def test_the_critic_measures_from_where_the_curve_is(name):
    curve = Scenario.load(name, curve={"travel": [[0, 0, 0, 0], [10, 3, -1, 0.5]]}).curve
    phases, state = np.array([0.3, 0.8]), np.zeros((1, 2, 7), dtype=np.float32)
    _, outward, normal = curve.frame(phases[1])
    state[0, :, :3], state[..., 6] = curve.point(phases) + np.array([3, -1, 0.5]), 1.0
    state[0, 1, :3] += 0.1 * outward - 0.05 * normal
    views = survey_others(state.reshape(1, -1), curve, 1, time=10.0)[0].reshape(2, PER_OTHER)
    np.testing.assert_allclose(views[:, 5:7], [[0.1, -0.05], [0, 0]], atol=1e-3)
    assert views[0, 1] > 0 > views[1, 1]
