"""The radio, against a plain reference."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_env import (
    BatchEnv,
    Policy,
    Scenario,
    View,
    ViewPolicy,
    columns,
    encircle_v0,
    evaluate,
    load_run,
    make_policy,
)
from swarm_env.errors import ActionError, InputError, ScenarioError, ScenarioWarning
from swarm_env.testing import check_policy

DT = 0.1
HEARD, AGE, ID, WORDS = columns.SLOT_HEARD, columns.SLOT_AGE, columns.SLOT_ID, columns.SLOT_WORDS


def ring(drones=6, **overrides):
    curve = {"shape": "circle", "radius": max(2.0, drones / 6), "center": [0, 0, 3], "rate": 0.2}
    base = Scenario.from_data({"drones": drones, "duration": 1e3, "curve": curve, "start": {"offset": 1.0}})
    return Scenario.load(base, **{"radio": {}, **overrides})


def tables(seen, slots):
    return seen[..., -15 * slots :].reshape(*seen.shape[:-1], slots, 15)


def fly(scenario, steps, backend="double-integrator", worlds=1, seed=0, stride=0.3):
    """Observations, true positions and words, by step, of a swarm that wanders."""
    env, dice = BatchEnv(scenario, backend, worlds), np.random.default_rng(1)
    seen, shape = [env.reset(seed=seed)[0]], (worlds, scenario.roster_size)
    places, words = [env.state().reshape(*shape, 7)[..., :3]], [np.zeros((*shape, 8))]
    for _ in range(steps):
        words.append(dice.normal(size=(*shape, 8)).astype(np.float32))
        aim = places[-1] + dice.uniform(-stride, stride, (*shape, 3))
        seen.append(env.step(np.concatenate([aim, words[-1]], axis=-1))[0])
        places.append(env.state().reshape(*shape, 7)[..., :3])
    return np.array(seen), np.array(places), np.array(words)


def reference(scenario, seen, places, words, arrives):
    """Each step's tables, from a dict for each drone. `arrives` dates a message, unless it is lost."""
    radio, delay = scenario.radio, round(scenario.faults.delay / DT)
    drones, active = range(scenario.roster_size), seen[..., 6] > 0
    known = [{} for _ in drones]
    for now in range(-round(radio.timeout / DT) if scenario.faults.loss == 0 else 0, len(seen)):
        then, here = max(now - delay, 0), max(now, 0)
        result = np.zeros((len(drones), radio.slots, 15))
        for me in drones:
            for other in drones:
                near = np.linalg.norm(places[then, me] - places[then, other]) <= (radio.range or np.inf)
                if (
                    other != me
                    and active[then, other]
                    and near
                    and (sent := arrives(now, other, me)) is not None
                ):
                    said = words[then, other] * active[max(then - 1, 0), other]
                    known[me][other] = (sent, *seen[then, other, :4], *said)
            fresh = [item for item in known[me].items() if now - item[1][0] <= round(radio.timeout / DT)]
            fresh.sort(key=lambda item: np.linalg.norm(np.float64(item[1][1:4]) - seen[here, me, :3]))
            known[me] = dict(fresh[: radio.slots]) if active[here, me] else {}
            for slot, (other, (sent, *message)) in enumerate(known[me].items()):
                result[me, slot] = [1, (now - sent) * DT, other, *message]
        if now >= 0:
            yield result


@settings(max_examples=25)
@given(
    drones=st.sampled_from([1, 2, 7, 30]),
    radio=st.fixed_dictionaries(
        {
            "range": st.sampled_from([None, 1.5, 3.0]),
            "slots": st.sampled_from([1, 3, 16]),
            "timeout": st.sampled_from([0.3, 0.7]),
        }
    ),
    delay=st.integers(0, 3),
    noise=st.sampled_from([0.0, 0.3]),
    fading=st.sampled_from([(0.0, 0.0), (0.6, 0.0), (0.5, 0.6)]),
    direction=st.sampled_from([-1, 1]),
)
def test_the_table_is_that_of_a_plain_reference(drones, radio, delay, noise, fading, direction):
    scenario = ring(
        drones,
        curve={"rate": 0.2 * direction},
        radio={**radio, "burst": fading[1]},
        faults={"delay": delay * DT, "position_noise": noise, "loss": fading[0]},
        events=[{"time": 0.3, "join": 1}, {"time": 0.5, "leave": "drone_0"}],
        sensing={"nearby": 1},
    )
    seen, places, words = (each[:, 0] for each in fly(scenario, 15))
    # The same seed loses the same messages, so a table that holds everyone shows which ones those are.
    everyone = tables(fly(Scenario.load(scenario, radio={"range": None, "slots": 31}), 15)[0][:, 0], 31)

    def arrives(now, sender, receiver):
        if not fading[0]:
            return now - delay
        ages = [
            round(entry[AGE] / DT)
            for entry in everyone[now, receiver]
            if entry[HEARD] and entry[ID] == sender
        ]
        return now - ages[0] if ages and (now == 0 or ages[0] == delay) else None

    found, space = tables(seen, radio["slots"]), BatchEnv(scenario).single_observation_space
    np.testing.assert_allclose(found, list(reference(scenario, seen, places, words, arrives)), atol=1e-6)
    assert (seen[..., 11] == np.arange(drones + 1)).all()
    assert (seen >= space.low).all() and (seen <= space.high).all()
    for row, table in zip(seen.reshape(-1, seen.shape[-1]), found.reshape(-1, *found.shape[2:]), strict=True):
        phases = sorted(
            table[table[:, HEARD] > 0, 6], key=lambda phase: direction * (phase - row[3]) % (2 * np.pi)
        )
        assert row[4:6].tolist() == ([phases[0], phases[-1]] if phases else [row[3]] * 2)


def test_on_a_clean_link_existing_policies_fly_the_same_episode_as_with_the_sorter():
    scenario = Scenario.load("paper-flight", duration=8.0)
    for policy in ("paper", "robust", "generalist"):
        alone, by_radio = (
            evaluate(policy, each, "quadrotor") for each in (scenario, Scenario.load(scenario, radio={}))
        )
        assert alone == by_radio


def moved(scenario, backend, steps, change):
    """What drone 0 observes, with and without a change to the actions of the others."""
    results = []
    for changed in (False, True):
        env = BatchEnv(scenario, backend)
        seen = [env.reset(seed=0)[0]]
        for step in range(steps):
            actions = np.concatenate([seen[0][..., :3], np.zeros((1, scenario.roster_size, 8))], axis=-1)
            if changed:
                change(step, actions[0])
            seen.append(env.step(actions)[0])
        results.append(np.array(seen)[:, 0, 0])
    return results


def test_nothing_is_known_of_a_drone_out_of_range():
    scenario = ring(3, radio={"range": 2.0}, start={"positions": [[2, 0, 3], [2, 1, 3], [-2, 0, 3]]})

    def far(step, actions):
        actions[2] += [0, -1.0, 0.5, *range(8)]

    calm, stirred = moved(scenario, "double-integrator", 20, far)
    assert np.array_equal(calm, stirred) and tables(calm, 16)[..., HEARD].sum(axis=1).tolist() == [1] * 21


def test_nothing_is_known_before_the_delay_is_over():
    def late(step, actions):
        actions[1:] += 0.5 * (step >= 5)

    calm, stirred = moved(ring(faults={"delay": 0.4}), "double-integrator", 15, late)
    assert np.flatnonzero((calm != stirred).any(axis=1)).tolist() == list(range(6 + 4, 16))


def test_a_drone_that_leaves_or_crashes_is_noticed_only_by_its_silence():
    def dive(step, actions):
        actions[1, 2] = 0.0

    keys = {
        "radio": {"timeout": 1.0},
        "faults": {"delay": 0.2},
        "start": {"positions": [[2, 0, 1], [0, 2, 0.4]]},
    }
    left = moved(ring(2, events=[{"time": 1.0, "leave": "drone_1"}], **keys), "quadrotor", 40, dive)[0]
    crashed = moved(ring(2, arena={"low": [-4, -4, 0], "high": [4, 4, 5]}, **keys), "quadrotor", 60, dive)[1]
    for seen in (left, crashed):
        entry = tables(seen, 16)[:, 0]
        last = np.flatnonzero(entry[:, HEARD])[-1]
        assert entry[last - 9 : last + 1, AGE] == pytest.approx([0.2, *np.arange(2, 11) * DT])
        assert (entry[last - 8 : last + 1, 2:] == entry[last, 2:]).all() and not entry[last + 1 :].any()
        assert seen[last, 4] == entry[last, 6] and seen[last + 1, 4] == seen[last + 1, 3]
    assert np.flatnonzero(tables(left, 16)[:, 0, HEARD])[-1] == 9 + 10


@pytest.mark.parametrize(
    ("loss", "burst", "mean"), [(0.3, 0.0, 0.1 / 0.7), (0.3, 0.5, 0.5), (0.7, 1.25, 1.25)]
)
def test_losses_have_their_share_and_fades_their_length_on_each_link_alone(loss, burst, mean):
    scenario = ring(3, radio={"burst": burst, "timeout": 0.0, "slots": 2}, faults={"loss": loss})
    table = tables(fly(scenario, 600, worlds=40, stride=0.0)[0], 2)
    links = [(0, 1), (1, 0), (2, 1), (0, 2)]
    lost = np.array(
        [~(table[:, :, me, :, HEARD] * (table[:, :, me, :, ID] == other)).any(-1) for me, other in links]
    )
    assert lost.mean() == pytest.approx(loss, abs=0.015) and lost[:, 0].mean() == pytest.approx(
        loss, abs=0.12
    )
    fades = (np.diff(lost.astype(int), axis=1) == 1).sum()
    assert DT * lost[:, 1:].sum() / fades == pytest.approx(mean, rel=0.05)
    series = [*lost.reshape(4, -1), np.roll(lost[0], 1, axis=1).ravel()]
    assert np.abs(np.corrcoef(series) - np.eye(5)).max() < 0.05


def test_with_every_message_lost_a_drone_is_alone():
    seen = fly(ring(faults={"loss": 1.0}), 3)[0]
    assert not tables(seen, 16).any() and (seen[..., 4] == seen[..., 3]).all()


def test_a_world_is_the_same_alone_in_a_shared_batch_and_after_a_snapshot():
    scenario = ring(20, radio={"range": 4.0, "slots": 5, "burst": 0.4}, faults={"loss": 0.4, "delay": 0.2})
    batch, alone = BatchEnv(scenario, num_worlds=40), BatchEnv(scenario)
    seen, _ = batch.reset(seed=0), alone.reset(seed=39)
    seen, saved = seen[0], alone.snapshot()
    for _ in range(2):
        alone.restore(saved)
        seen = batch.reset(seed=0)[0]
        for _ in range(6):
            actions = seen[..., :11] + 0.1
            seen = batch.step(actions)[0]
            assert np.array_equal(alone.step(actions[39:])[0], seen[39:])


def test_every_form_takes_words_or_a_setpoint_alone():
    scenario, said = ring(3), np.arange(1.0, 9.0)
    parallel, aec = encircle_v0.parallel_env(scenario), encircle_v0.env(scenario)
    seen, _ = parallel.reset(seed=0)
    actions = {agent: row[:3] for agent, row in seen.items()} | {"drone_1": np.array([0, 0, 3, *said])}
    heard = parallel.step(actions)[0]["drone_0"]
    assert {int(entry[ID]): entry[WORDS].tolist() for entry in tables(heard, 16)[:2]} == {
        1: list(said),
        2: [0] * 8,
    }
    aec.reset(seed=0)
    for agent in aec.agent_iter(3):
        aec.step(actions[agent])
    assert np.array_equal(aec.observe("drone_0"), heard)
    envs = gymnasium.make_vec("swarm_env/Encircle-v0", 2, scenario=scenario)
    envs.reset(seed=0)
    assert (
        envs.single_action_space.shape == (3, 11)
        and envs.step(envs.action_space.sample())[0] in envs.observation_space
    )
    assert not tables(envs.step(np.ones((2, 3, 3)))[0], 16)[..., WORDS].any()
    assert tables(envs.step(np.full((2, 3, 11), 1e300))[0], 16)[..., WORDS].max() == 1e9
    with pytest.raises(ActionError, match="drone_1 must be finite"):
        parallel.step(actions | {"drone_1": np.array([0, 0, 3, *said[1:], np.nan])})
    silent = BatchEnv("paper-flight")
    silent.reset()
    with pytest.raises(ActionError, match=r"Words need a \[radio\]"):
        silent.step(np.zeros((1, 5, 11)))


class Counting(Policy):
    """Says how many drones it hears, and rises by what the nearest one says."""

    needs_radio = True

    def compute(self, observations):
        table, actions = self.context.table(observations), np.zeros((len(observations), 11))
        actions[:, columns.SETPOINT] = observations[:, :3] + [0, 0, 0.01] * table[:, :1, WORDS.start]
        actions[:, columns.WORDS.start] = table[..., HEARD].sum(axis=1)
        return actions


class Chatty(View):
    needs_radio = True
    action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def features(self, observations):
        self.seen = observations
        return observations

    def setpoints(self, actions):
        return np.column_stack(
            [self.seen[:, :3], np.tile(actions + self.seen[:, [self.context.id_column]], 8)]
        )


def test_a_view_sends_words():
    env = BatchEnv(ring(2), view=Chatty)
    env.reset(seed=0)
    assert tables(env.step(np.full((1, 2, 1), 0.5))[0], 16)[0, :, 0, 7].tolist() == [1.5, 0.5]


def test_whoever_needs_the_radio_has_it_switched_on_or_is_told_what_to_add(cli, tmp_path):
    class Quiet(ViewPolicy):
        view = Chatty

        def forward(self, features):
            return np.zeros((len(features), 1))

    short = Scenario.load("paper-flight", duration=1.0)
    for make in (
        lambda: make_policy(Counting, short),
        lambda: make_policy(Quiet, short),
        lambda: BatchEnv(short, view=Chatty),
    ):
        with pytest.raises(ScenarioError, match=r"needs the radio.*\[radio\]"):
            make()
    with_radio = Scenario.load(short, radio={})
    assert (
        evaluate(Counting, short)
        == evaluate(Counting, with_radio)
        == evaluate(make_policy(Counting, with_radio), short)
    )
    assert evaluate(Quiet, short)[0].collisions == 0
    with pytest.raises(InputError, match=r"same \[radio\]"):
        make_policy(Counting, with_radio).act(BatchEnv(short).reset()[0])

    (tmp_path / "talker.py").write_text(
        "import swarm_env\nclass Talker(swarm_env.Policy):\n    needs_radio = True\n"
        "    def compute(self, seen): return seen[:, :11]\n"
    )
    done = cli(
        "swarm-env", "run", "paper-flight", "--policy", "talker:Talker", "--set", "duration=1", "--out", "run"
    )
    assert done.returncode == 0, done.stderr
    run = load_run("run")
    assert run.scenario == with_radio and run.telemetry == {}
    distances = np.linalg.norm(run.position[:, :, None] - run.position[:, None], axis=-1)
    assert np.array_equal(run.heard, distances.argsort(axis=-1)[..., 1:])


def test_the_context_tells_nothing_of_fades_and_check_policy_sees_a_leak_through_words():
    class Leaking(Counting):
        def compute(self, observations):
            actions = super().compute(observations)
            actions[:, -1] = len(observations)
            return actions

    scenario = ring(duration=2.0, radio={"range": 3.0, "slots": 4, "burst": 1.0}, faults={"loss": 0.2})
    radio = make_policy(Counting, scenario).context.radio
    assert (radio.range, radio.slots, radio.timeout, radio.burst) == (3.0, 4, 2.0, 0.0)
    check_policy(Counting, scenario)
    with pytest.raises(AssertionError, match="other rows"):
        check_policy(Leaking, scenario)


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"neighbors": "fixed"}, "fixed"),
        ({"radio": {"burst": 1.0}}, "burst"),
        ({"faults": {"delay": 2.1}}, "too old"),
    ],
)
def test_a_key_that_does_nothing_brings_a_warning(overrides, named):
    with pytest.warns(ScenarioWarning, match=named):
        BatchEnv(ring(**overrides)).reset()
