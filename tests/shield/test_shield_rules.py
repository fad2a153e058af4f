"""One call of the shield, as the pilot makes it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.backends.shield.airspace import ADRIFT, PARKED, STEERED
from swarm_env.backends.shield.filtering import Shield
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle

ARENA = Box(low=(-2.5, -2.5, 0.0), high=(2.5, 2.5, 2.5))


def shielded(wanted, position, arena=ARENA, latency=0.0, **traffic):
    """Unless `traffic` says otherwise, all drones are steered, and hover at their last setpoints."""
    shield = Shield((1, len(position)), arena, QuadrotorBackend.profile(Vehicle(latency=latency)), 0.1, 0.24)
    for name, value in {"role": STEERED, "position": position, "setpoint": position, **traffic}.items():
        shield.traffic[name] = value
    return shield.filter(np.array([wanted], dtype=float), 0.1)[0]


@given(
    arrays(float, (3, 3), elements=st.floats()),
    arrays(float, (3, 3), elements=st.floats(0.2, 2.3)),
    arrays(float, (3, 3), elements=st.floats(-5.0, 5.0)),
)
def test_any_numbers_give_setpoints_inside_the_fence_and_near_the_drone(wanted, position, velocity):
    setpoints = shielded(wanted, position, velocity=velocity)
    assert (setpoints >= np.add(ARENA.low, 0.2 - 1e-9)).all()
    assert (setpoints <= np.subtract(ARENA.high, 0.2 - 1e-9)).all()
    assert np.abs(setpoints - position).max() <= 0.7


def test_a_jump_is_shortened_along_its_line():
    assert shielded([[3, 4, 1]], [[0, 0, 1]])[0] == pytest.approx([0.3, 0.4, 1])


def test_a_safe_setpoint_passes_to_the_last_bit():
    position = np.array([[0.1, 0.0, 1.0], [1.3, 0.2, 1.1]])
    wanted = position + np.array([0.3, 0.1, -0.1]) / 1.1
    assert np.array_equal(shielded(wanted, position, velocity=[0.4, 0.1, 0.0]), wanted)


def test_whoever_heads_for_the_other_gives_way():
    position = np.array([[0.0, 0.0, 1.0], [0.6, 0.0, 1.0]])
    setpoints = shielded(position[[1, 1]], position)
    assert setpoints[1] == pytest.approx(position[1], abs=0.02)
    assert setpoints[0, 0] < 0.1


def test_a_drone_that_is_not_steered_is_avoided_by_its_course_and_its_doubt():
    position, roles = np.array([[0.0, 0.0, 1.0], [0.7, 0.0, 1.0]]), [STEERED, ADRIFT]
    assert np.array_equal(shielded(position, position, role=roles), position)
    for news in ({"doubt": [0.0, 0.3]}, {"velocity": [[0, 0, 0], [-0.6, 0, 0]]}):
        setpoints = shielded(position, position, role=roles, **news)
        assert setpoints[0, 0] < -0.1 and np.array_equal(setpoints[1], position[1])


def test_a_wreck_is_flown_over_but_not_landed_on():
    position = np.array([[0.0, 0.0, 0.0], [0.3, 0.0, 0.45]])
    wreck = {"role": [PARKED, STEERED], "doubt": [0.4, 0.0]}
    assert shielded(position, position, **wreck) == pytest.approx(position)
    assert shielded(position, position, **wreck, climb=-position[:, 2])[1, 0] > 0.6


def test_stacked_drones_part_before_they_land():
    position = np.array([[0.0, 0.0, 0.5], [0.0, 0.0, 2.0]])
    setpoints = shielded(position, position, climb=-position[:, 2])
    assert np.linalg.norm(np.diff(setpoints[:, :2], axis=0)) > 0.5


def test_only_take_off_and_landing_pass_through_the_fences_floor():
    low = {"wanted": [[0, 0, 0.0]], "position": [[0, 0, 0.3]], "climb": -0.3}
    assert shielded(**low)[0, 2] == pytest.approx(0.2)
    assert shielded(**low, unfenced_below=True)[0, 2] == 0.0


def test_doubt_about_one_drone_does_not_push_two_others_together():
    # The first stands against the fence, and the second between it and a silent drone.
    position = np.array([[2.3, 0.0, 1.0], [1.75, 0.0, 1.0], [1.15, 0.0, 1.0]])
    setpoints = shielded(position, position, role=[STEERED, STEERED, ADRIFT], doubt=[0.0, 0.0, 0.3])
    assert setpoints[0, 0] - setpoints[1, 0] > 0.52


def test_drones_that_pass_at_speed_are_given_more_room_than_those_that_fly_side_by_side():
    position, forwards = np.array([[0.0, 0.0, 1.0], [0.0, 0.56, 1.0]]), np.array([0.9, 0.0, 0.0])
    for velocity, parted in (
        (np.array([forwards, forwards]), False),
        (np.array([forwards, -forwards]), True),
    ):
        setpoints = shielded(position + 0.5 * velocity, position, velocity=velocity)
        assert (setpoints[1, 1] - setpoints[0, 1] > 0.561) == parted


def test_with_a_latency_a_drone_that_is_not_steered_is_avoided_where_it_will_be():
    position = np.array([[0.0, 0.0, 1.0], [1.2, 0.0, 1.0]])
    drifting = {"role": [STEERED, ADRIFT], "velocity": [[0, 0, 0], [-0.6, 0, 0]]}
    assert np.array_equal(shielded(position, position, **drifting), position)
    assert shielded(position, position, latency=0.5, **drifting)[0, 0] < -0.1
