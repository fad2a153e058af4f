"""The guard against the worst that a policy can ask, on the quadrotor's physics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from swarm_env import Scenario
from swarm_env.backends import BackendSetup, Status
from swarm_env.backends.crazyflie.guard import Airspace, Guard
from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle

ARENA = Box(low=(-2.5, -2.5, 0.0), high=(2.5, 2.5, 2.5))


def make_guard(arena=ARENA):
    return Guard(arena, fence_margin=0.2, max_jump=0.5, safety_radius=0.24)


def flying(position, velocity=None):
    position, count = np.array(position, dtype=float), len(position)
    velocity = np.zeros_like(position) if velocity is None else velocity
    return Airspace(
        position,
        velocity,
        position[:, 2].copy(),
        np.ones(count, bool),
        np.zeros(count, bool),
        np.zeros(count),
    )


ATTACKS = {
    "all at one point": lambda position, goal: np.tile(0.2 * goal[0] + (0, 0, 1), (len(position), 1)),
    "all into a corner": lambda position, goal: np.tile(goal[0], (len(position), 1)),
    "through a neighbour": lambda position, goal: position + 5 * (np.roll(position, 1, axis=0) - position),
    "above a neighbour": lambda position, goal: np.roll(position, 1, axis=0) + np.array([0, 0, 0.5]),
    "anywhere": lambda position, goal: goal,
}


@pytest.mark.parametrize("attack", ATTACKS)
def test_no_policy_brings_drones_together_or_to_a_wall(attack):
    setup = BackendSetup(num_worlds=1, num_drones=6, dt=0.1, arena=ARENA, vehicle=Vehicle(latency=0.05))
    backend, guard, random = QuadrotorBackend(setup), make_guard(), np.random.default_rng(0)
    setpoints = np.array([(x, y, 1.0 + 0.3 * x) for x in (-1.5, 0.0, 1.5) for y in (-1.0, 1.0)])
    backend.reset(setpoints[None], np.ones(6, bool), np.zeros(1, np.uint64))
    position = backend.position[0]
    for goal in np.repeat(random.uniform(-6, 6, (4, 6, 3)), 30, axis=0):
        setpoints = guard.filter(
            ATTACKS[attack](position, goal), setpoints, flying(position, backend.velocity[0])
        )
        backend.step(setpoints[None])
        apart = np.linalg.norm((position[:, None] - position) * (1, 1, 0.5), axis=-1) + np.eye(6)
        assert apart.min() > 0.46
        assert min((position - ARENA.low).min(), (ARENA.high - position).min()) > 0.1
    assert (backend.status == Status.FLYING).all()


@given(
    arrays(float, (3, 3), elements=st.floats()),
    arrays(float, (3, 3), elements=st.floats(0.2, 2.3)),
    arrays(float, (3, 3), elements=st.floats(-0.5, 0.5)),
)
def test_any_numbers_give_setpoints_inside_the_fence_and_near_the_drone(wanted, position, velocity):
    setpoints = make_guard().filter(wanted, position, flying(position, velocity))
    assert (setpoints >= np.add(ARENA.low, 0.2 - 1e-9)).all()
    assert (setpoints <= np.subtract(ARENA.high, 0.2 - 1e-9)).all()
    assert np.abs(setpoints - position).max() <= 0.7 + 1e-9


def test_a_jump_is_shortened_along_its_line():
    here = np.array([[0.0, 0.0, 1.0]])
    assert make_guard().filter(np.array([[3.0, 4.0, 1.0]]), here, flying(here))[0] == pytest.approx(
        [0.3, 0.4, 1]
    )


def test_the_papers_flight_is_left_untouched():
    scenario = Scenario.load("paper-flight")
    curve, guard = scenario.curve, make_guard(scenario.arena)
    for turn in np.linspace(0, 1.3, 14):
        phase = turn + np.arange(5) * np.pi * 0.4
        position, velocity = curve.point(phase), curve.rate * curve.tangent(phase)
        wanted = position + 0.6 * velocity
        assert guard.filter(wanted, wanted - 0.1 * velocity, flying(position, velocity)) == pytest.approx(
            wanted
        )


def test_whoever_heads_for_the_other_gives_way():
    position = np.array([[0.0, 0.0, 1.0], [0.6, 0.0, 1.0]])
    setpoints = make_guard().filter(position[[1, 1]], position, flying(position))
    assert setpoints[1] == pytest.approx(position[1], abs=0.02)
    assert setpoints[0, 0] < 0.1


def test_a_wreck_is_flown_over_but_not_landed_on():
    position = np.array([[0.0, 0.0, 0.0], [0.3, 0.0, 0.45]])
    wreck = np.array([True, False])
    scene = flying(position)._replace(steered=~wreck, parked=wreck, doubt=0.4 * wreck)
    assert make_guard().filter(position, position, scene) == pytest.approx(position)
    assert make_guard().filter(position, position, scene._replace(goal_height=np.zeros(2)))[1, 0] > 0.6


def test_stacked_drones_part_before_they_land():
    position = np.array([[0.0, 0.0, 0.5], [0.0, 0.0, 2.0]])
    setpoints = make_guard().filter(position, position, flying(position)._replace(goal_height=np.zeros(2)))
    assert np.linalg.norm(np.diff(setpoints[:, :2], axis=0)) > 0.5
