"""A drone crashes just past each documented limit, and not just short of it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swarm_env.backends import Status


@pytest.mark.parametrize(
    ("offset", "touching"),
    [
        ([0.117, 0.0, 0.0], True),
        ([0.123, 0.0, 0.0], False),
        ([0.08, -0.08, 0.022], True),
        ([0.087, -0.087, 0.022], False),
        ([0.08, -0.08, 0.028], False),
    ],
)
def test_cylinders_12_cm_wide_and_25_mm_high_touch(launch, fly, offset, touching):
    places = np.array([[0.0, 0.0, 0.0], offset]) + 1.0
    backend = launch("quadrotor", places, dt=0.02)
    fly(backend, places, 0.02)
    assert (backend.status == (Status.CRASHED if touching else Status.FLYING)).all()


@pytest.mark.parametrize("axis", "xy")
@pytest.mark.parametrize(("degrees", "status"), [(57.0, Status.FLYING), (63.0, Status.CRASHED)])
def test_a_tilt_past_60_degrees_is_a_crash(launch, fly, axis, degrees, status):
    backend = launch("quadrotor", [[0.0, 0.0, 20.0]])
    backend._simulation.write("attitude", Rotation.from_euler(axis, degrees, degrees=True).as_quat(), [True])
    fly(backend, [[0.0, 0.0, 20.0]], 0.1)
    assert backend.status[0, 0] == status
