import copy

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario
from swarm_env.backends.double_integrator import DoubleIntegrator
from swarm_env.errors import ActionError, EpisodeError, InputError

MIX = [
    Scenario.load("paper-flight", duration=0.7),
    Scenario.load(
        "lossy", duration=1.0, dt=0.05, drones=3, curve={"center": [40, 0, 2], "rate": -0.4}, arena=None
    ),
    Scenario.load(
        "churn", duration=1.2, events=[{"time": 0.3, "join": 2}, {"time": 0.6, "leave": "drone_0"}]
    ),
]
SIZES = [each.roster_size for each in MIX]


def act(observations):
    return observations[..., :3] + 0.05


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        ("double-integrator", {}),
        ("quadrotor", {"normalized": True, "reward": lambda step: step.reward + step.scenario.curve.radius}),
    ],
)
def test_each_world_flies_what_it_would_alone_across_restarts(backend, options):
    batch = copy.deepcopy(BatchEnv(MIX, backend, 5, **options))
    alone = [BatchEnv(scenario, backend, **options) for scenario in batch.scenarios]
    assert batch.scenarios == (*MIX, *MIX[:2]) and batch.num_drones == max(SIZES)
    assert batch.in_roster.sum(axis=1).tolist() == SIZES + SIZES[:2]
    seen, ends = batch.reset(seed=7)[0], 0
    own = [env.reset(seed=7 + world)[0] for world, env in enumerate(alone)]
    for _ in range(25):
        seen, *arrays, infos = batch.step(np.where(batch.in_roster[..., None], act(seen), np.nan))
        ends += arrays[2][:, 0]
        for world, env in enumerate(alone):
            own[world], *expected, own_infos = env.step(act(own[world]))
            got = [seen, *arrays, *infos.values(), batch.standard_rewards, batch.active]
            wanted = [own[world], *expected, *own_infos.values(), env.standard_rewards, env.active]
            np.testing.assert_equal(
                [each[world, : env.num_drones] for each in got], [each[0] for each in wanted]
            )
            assert np.array_equal(batch.state()[world, : 7 * env.num_drones], env.state()[0])
            if expected[2].all():
                assert np.array_equal(batch.final_state[world, : 7 * env.num_drones], env.final_state[0])
        padding = ~batch.in_roster
        assert not (arrays[0][padding].any() or infos["active"][padding].any() or seen[padding][:, -1].any())
        assert all(map(batch.single_observation_space.contains, seen.reshape(-1, seen.shape[-1])))
    assert ends.tolist() == [3, 1, 2, 3, 1]


def test_max_cycles_gives_all_one_time_limit():
    batch = BatchEnv(MIX, max_cycles=2)
    seen, _ = batch.reset(seed=0)
    assert not batch.step(act(seen))[3].any() and batch.step(act(seen))[3].all()
    assert batch.participants.tolist() == [each.drones for each in MIX]


def test_a_bad_action_or_start_changes_no_world():
    batch = BatchEnv(MIX)
    actions, before = act(batch.reset(seed=0)[0]), batch.state()
    actions[2, 1, 0] = np.nan
    with pytest.raises(ActionError, match="drone_1 in world 2"):
        batch.step(actions)
    with pytest.raises(InputError, match="drone_1"):
        batch.reset(options={"positions": actions})
    assert np.array_equal(batch.state(), before)


def test_a_mask_resets_only_the_worlds_that_it_marks():
    batch, twin = (BatchEnv([MIX[0]] * 3) for _ in range(2))
    with pytest.raises(EpisodeError, match="first reset"):
        batch.reset(options={"reset_mask": [False, True, False]})
    first, _ = batch.reset(seed=0)
    twin.reset(seed=0)
    moved = batch.step(act(first))[0]
    twin.step(act(first))
    seen, _ = batch.reset(seed=[None, 1, None], options={"reset_mask": [False, True, False]})
    assert np.array_equal(seen, [moved[0], first[1], moved[2]])
    assert np.array_equal(batch.step(act(seen))[0][::2], twin.step(act(seen))[0][::2])


@pytest.mark.parametrize(
    ("mask", "cause"), [([True, False], "one clock"), ([1, 1], "bool"), ([True], r"\(2,\)")]
)
def test_a_mask_that_cannot_be_honoured_is_refused(mask, cause):
    batch = BatchEnv(MIX[0], num_worlds=2)
    batch.reset(options={"reset_mask": [True, True]})
    with pytest.raises(InputError, match=cause):
        batch.reset(options={"reset_mask": mask})


def test_without_autoreset_a_world_waits_for_the_others():
    batch = BatchEnv(MIX, autoreset=False, reward=lambda step: 1.0)
    seen, earned = batch.reset(seed=0)[0], 0.0
    for _ in range(batch.max_cycles):
        seen, rewards, _, truncations, _ = batch.step(act(seen))
        earned += rewards[:, 0]
    assert earned.tolist() == [7, 20, 12] and truncations.all()
    with pytest.raises(EpisodeError, match="reset"):
        batch.step(act(seen))


def test_what_cannot_share_a_batch_is_refused_and_closed():
    class Counted(DoubleIntegrator):
        closed = 0

        def close(self):
            Counted.closed += 1

    class Hardware(Counted):
        real_time = True

    seeing = Scenario.load(MIX[1], sensing={"nearby": 1})
    for arguments, cause in [
        (([],), "empty"),
        (({"paper-flight", "churn"},), "no order"),
        ((MIX, "quadrotor", 2), "3 or more"),
        (([MIX[0], seeing], Counted), "paper-flight and lossy.*sensing.nearby"),
        ((MIX, Hardware), "real time"),
    ]:
        with pytest.raises(InputError, match=cause):
            BatchEnv(*arguments)
    assert Counted.closed == 2
    assert BatchEnv([MIX[0], seeing], normalized=True).reset()[0].shape == (2, 5, 23)
    assert not hasattr(BatchEnv(MIX), "scenario")
