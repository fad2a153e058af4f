"""The estimate of the delay alone, on a ring of bare phases whose true delay is known."""

import math

import numpy as np
import pytest

from swarm_controllers.robust import RobustPolicy
from swarm_controllers.robust.delay import delay_of, doubt_of, update_delay
from swarm_controllers.robust.memory import MEMORY
from swarm_env import Scenario
from swarm_env.policies import context_for

DT, DRONES = 0.1, 5


@pytest.fixture(scope="module")
def plan():
    return RobustPolicy(context_for(Scenario.load("lossy"), "quadrotor"))._plan[0]


def estimates(plan, delays, lost=None, newcomer=False):
    """Each drone's last estimate in steps. `delays` has the true one for each step.

    `lost` is a number of first messages that drone 0 misses. A `newcomer` 0 has not heard the silence.
    """
    memory = np.zeros(DRONES, MEMORY).view(np.recarray)
    memory.merged, memory.mean_gap = True, math.tau / DRONES
    memory.clock[0] = 1e-6 * newcomer
    sent, received = [np.arange(DRONES) * math.tau / DRONES], np.zeros((DRONES, 2))
    for step, delay in enumerate(delays):
        due = sent[max(step - delay, 0)]
        fresh = np.column_stack([np.roll(due, -1), np.roll(due, 1)])
        if lost and 0 < step <= delay + lost:
            fresh[0] = received[0]
        memory.stale = np.where(fresh == received, memory.stale + DT, 0.0)
        memory.message = received = fresh
        imbalances = (received[:, 0] - sent[-1]) % math.tau - (sent[-1] - received[:, 1]) % math.tau
        for me, imbalance in zip(memory, imbalances, strict=True):
            update_delay(me, plan, imbalance)
            correction = 2 * plan["rate"] * delay_of(me, plan) * (1 - doubt_of(me, plan))
            me.speed = plan["rate"] + plan["gain"] * (imbalance + correction)
        memory.clock += DT
        memory.age += DT
        sent.append(sent[-1] + DT * memory.speed)
    return [round(delay_of(me, plan) / DT) for me in memory]


@pytest.mark.parametrize("delay", [0, 1, 4, 7])
def test_the_first_silence_gives_the_delay(plan, delay):
    assert estimates(plan, [delay] * 30) == [delay] * DRONES


@pytest.mark.parametrize(("delay", "lost"), [(0, 1), (3, 2), (7, 1)])
def test_the_ring_corrects_a_silence_that_losses_made_longer(plan, delay, lost):
    assert estimates(plan, [delay] * 15, lost)[0] == delay + lost
    assert estimates(plan, [delay] * 300, lost) == [delay] * DRONES


def test_a_newcomer_learns_from_the_others(plan):
    assert estimates(plan, [3] * 400, newcomer=True) == [3] * DRONES


def test_the_estimate_follows_a_link_that_gets_quicker_long_after_the_start(plan):
    assert estimates(plan, [4] * 450 + [2] * 450) == [2] * DRONES
