"""What counts as a collision, a crash and a success, on flights that are written out beforehand."""

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario, evaluate
from swarm_env.backends import Backend, Status, VehicleProfile

RING = Scenario.from_data({"drones": 3, "duration": 3.0, "curve": {"shape": "circle", "radius": 10.0}})
STEPS = np.arange(31)[:, None]


def scripted(phases, statuses=Status.FLYING):
    """A backend whose drones are on the ring at `phases` (steps, [worlds,] drones), come what may."""
    positions, statuses = RING.curve.point(phases), np.broadcast_to(statuses, np.shape(phases))

    class Scripted(Backend):
        @classmethod
        def profile(cls, vehicle):
            return VehicleProfile(kind="scripted", lag=0.0)

        def reset(self, starts, flying, seeds):
            self.count = -1
            self.step(starts)

        def step(self, setpoints):
            self.count += 1
            self.position[:], self.status[:] = positions[self.count], statuses[self.count]

    return Scripted


def evenly(drones):
    return 2.0 * np.pi * np.arange(drones) / drones + RING.curve.rate * RING.dt * STEPS


def apart(metres):
    return 2.0 * np.arcsin(metres / 20.0)


@pytest.mark.parametrize("drones", [3, 70])
def test_infos_steps_and_metrics_agree_that_drones_collide_within_two_safety_radii(drones):
    phases = np.tile(evenly(drones)[0], (31, 3, 1))
    phases[:, :, 1] = apart(np.array([0.475, 0.485, 0.475]))
    scenario, backend, steps = Scenario.load(RING, drones=drones), scripted(phases), []
    env = BatchEnv(scenario, backend, 3, reward=lambda step: steps.append(step) or step.reward)
    infos = env.step(env.reset(seed=0)[0][..., :3])[-1]
    expected = np.outer([True, False, True], np.arange(drones) < 2)
    assert np.array_equal(infos["collided"], expected) and np.array_equal(steps[-1].collided, expected)
    runs = evaluate("hover", scenario, backend, range(3))
    assert [run.collisions for run in runs] == [1, 0, 1]
    assert [run.least_separation_m for run in runs] == pytest.approx([0.475, 0.485, 0.475])


@pytest.mark.parametrize("fate", [Status.CRASHED, Status.LOST, Status.LEFT])
def test_the_last_drone_flying_is_no_perfect_ring_unless_the_others_left(fate):
    statuses = np.where((STEPS >= 5) & [False, True, True], fate, Status.FLYING)
    run = evaluate("hover", RING, scripted(evenly(3), statuses))[0]
    assert run.crashes == (2 if fate == Status.CRASHED else 0)
    assert run.success == (run.gap_error_deg is not None) == (fate == Status.LEFT)


@pytest.mark.parametrize(("step", "success"), [(19, True), (20, False), (30, False)])
def test_one_bad_gap_spoils_an_episode_only_in_its_last_third(step, success):
    phases = evenly(3)
    phases[step, :2] += np.radians([-12.5, 12.5])
    run = evaluate("hover", RING, scripted(phases))[0]
    assert run.success is success and run.gap_error_deg == pytest.approx(0.0 if success else 25.0, abs=1e-4)


@pytest.mark.parametrize(("join_time", "earners"), [(1.0, 4), (9.0, 3)])
def test_a_return_is_the_mean_over_the_drones_that_took_part(join_time, earners):
    scenario = Scenario.load(RING, events=[{"time": join_time, "join": 1}])
    statuses = np.where((10 * join_time > STEPS) & (np.arange(4) == 3), Status.WAITING, Status.FLYING)
    backend = scripted(evenly(4), statuses)
    env = BatchEnv(scenario, backend)
    setpoints = env.reset(seed=0)[0][..., :3]
    total = 0.0
    for _ in range(30):
        observations, rewards, *_ = env.step(setpoints)
        total, setpoints = total + rewards.sum(), observations[..., :3]
    assert total > 50.0
    assert evaluate("hover", scenario, backend)[0].episode_return == pytest.approx(total / earners, rel=1e-3)


@pytest.mark.parametrize("drones", [3, 14])
def test_the_last_infos_and_the_metrics_agree_on_each_way_to_fail(drones):
    phases = np.repeat(evenly(drones)[:, None], 9, axis=1)
    statuses = np.full(phases.shape, Status.FLYING)
    phases[3, 1, 1] = phases[3, 1, 0] + apart(0.3)  # an early collision
    statuses[2:, 2, 1:] = Status.CRASHED
    statuses[2:, 3, 1:] = Status.LEFT
    statuses[2:, 4, 1:] = Status.LOST
    statuses[25:, 5] = Status.LEFT  # nobody is left at the end
    phases[19, 6, 0] += 0.25 * 2.0 * np.pi / drones  # just before the steady part, and then within it
    phases[20, 7, 0] += 0.25 * 2.0 * np.pi / drones
    phases[:, 8] += 0.06 * RING.curve.rate * RING.dt * STEPS
    scenario, backend = Scenario.load(RING, drones=drones), scripted(phases, statuses)
    env = BatchEnv(scenario, backend, 9)
    setpoints = env.reset(seed=0)[0][..., :3]
    *_, infos = [env.step(setpoints)[-1] for _ in range(30)]
    found = [run.success for run in evaluate("hover", scenario, backend, range(9))]
    assert infos["success"].T.tolist() == [found] * drones
    assert found[:6] + found[7:] == [True, False, False, True, False, False, False, False]
