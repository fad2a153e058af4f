"""Mistakes that a drone makes once, and that must not last."""

import numpy as np
import pytest

from swarm_env import Scenario, evaluate, labs, make_policy


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "curve": {"radius": 0.24, "speed": -0.2},
            "faults": {"position_noise": 0.003, "delay": 0.3, "loss": 0.3},
        },
        {"curve": {"radius": 1.0}, "safety_radius": 1.2},
    ],
)
def test_a_lone_drone_reaches_a_ring_that_has_no_room_for_two(backend, changes):
    ring = {"drones": 1, "duration": 30.0, "curve": {"shape": "circle", "radius": 0.2, "speed": 0.2}}
    scenario = Scenario.load(Scenario.from_data(ring), start={"offset": 0.3}, **changes)
    for run in evaluate("robust", scenario, backend, range(4)):
        assert run.path_error_m < 0.03 and run.rate == pytest.approx(1.0, abs=0.05)


def test_three_drones_close_their_ring_after_a_leave_and_a_join_on_a_slow_link():
    assert evaluate("robust", labs.lab(2000174), "quadrotor", [2000174])[0].success


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("drones", [4, 6])
@pytest.mark.parametrize("back", [0.3, 2.5])
def test_one_misleading_message_does_not_turn_the_ring_back(direction, drones, back):
    """Drone 0 hears once that its leader is nearer behind it than its follower, as stale phases can say."""
    scenario = Scenario.load(
        "paper-flight", drones=drones, curve={"shape": "circle", "rate": 0.2 * direction}
    )
    curve, policy, dt = scenario.curve, make_policy("robust", scenario), scenario.dt
    vehicle = policy.context.vehicle
    # All but drone 0 are bunched up behind it, the first of them `back` radians away.
    phases = -direction * np.append(0.0, back + 0.04 * np.arange(drones - 1))
    position, velocity = curve.point(phases), np.zeros((drones, 3))
    last = position.copy()
    for step in range(600):
        phases = curve.phase(position)
        order = np.argsort(direction * phases)
        ahead, behind = (phases[np.roll(order, -shift)][np.argsort(order)] for shift in (1, -1))
        if step == 0:
            ahead[0], behind[0] = behind[0], ahead[0]
        setpoint = policy.act(np.column_stack([position, phases, ahead, behind, np.ones(drones)]))
        pull = vehicle.position_gain * (setpoint - position)
        pull += vehicle.velocity_gain * ((setpoint - last) / dt - velocity)
        position, velocity, last = (
            position + dt * velocity + 0.5 * dt**2 * pull,
            velocity + dt * pull,
            setpoint,
        )
    turned = np.angle(np.exp(1j * (curve.phase(position) - phases)))
    assert turned / dt == pytest.approx(curve.rate, rel=0.05)
    assert np.diff(np.sort(phases)) == pytest.approx(2.0 * np.pi / drones, abs=0.05)
