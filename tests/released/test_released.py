"""What was written for a release, or stored by it, still works. Each release made all of its `stored/`."""

import csv
import dataclasses
import json
import runpy
import shutil
from importlib.util import find_spec
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from swarm_controllers.learned import read_weights
from swarm_env import BatchEnv, Scenario, load_run

HERE = Path(__file__).parent
RELEASES = ("0.1", "2291547")
PROGRAM, EPISODES = (runpy.run_path(str(HERE / "2291547" / name)) for name in ("program.py", "episodes.py"))

SMALL = "--worlds 2 --hidden 8 --epochs 1 --minibatch 120 --out training"
TRAININGS = {
    "0.1": f"scenario.toml --algo mappo {SMALL}",
    "2291547": f"--labs 2 --view lab --reward lab --episode-seconds 2 {SMALL}",
}
COMPARE = "--scenario scenario.toml --policy paper --policy training --seeds 2 --workers 1 --out sweep"
SWEEPS = {"0.1": COMPARE, "2291547": f"{COMPARE} --backend quadrotor"}

# These defaults are now None, which stands for the same value wherever release 0.1 took the input at all.
NOW_NONE = {
    "swarm-bench train --backend": "double-integrator",
    "swarm-bench flights --start": 5.0,
    "swarm-bench flights --end": 34.0,
    "swarm-bench train #0": "paper-flight",
}


def stored(release, name=""):
    return HERE / release / "stored" / name


def read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def assert_same_numbers(now, then, **tolerance):
    assert now.keys() == then.keys()
    for name, values in then.items():
        # None, for a figure that does not exist, becomes NaN.
        np.testing.assert_allclose(
            np.array(now[name], float), np.array(values, float), err_msg=name, **tolerance
        )


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def takes_the_same_calls(then, now):
    """Each parameter keeps its name, kind and default, and its place if it has one. New ones are optional."""
    placed = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
    new = [each for each in now if each[0] not in {name for name, *_ in then}]
    return (
        [each[:2] for each in now[: len(placed)]] == [each[:2] for each in placed]
        and all(
            any(other[0] == name and default in ([], other[2:]) for other in now)
            for name, _, *default in then
        )
        and all(len(each) == 3 or each[1].startswith("VAR") for each in new)
    )


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_parameter_and_flag_is_still_there(release):
    surface = runpy.run_path(str(HERE / "surface.py"))
    absent = tuple(module for library, module in surface["OPTIONAL"].items() if not find_spec(library))
    then = {
        name: was
        for name, was in read(stored(release, "surface.json")).items()
        if not name.startswith(absent)
    }
    now = surface["surface"]()
    assert len(then) > 350
    if release == "0.1":
        now |= {name: default for name, default in NOW_NONE.items() if now[name] is None}
        assert now["swarm_env.BatchEnv"][2][0] == "num_worlds"
        now["swarm_env.BatchEnv"][2][2] = BatchEnv().num_worlds
    assert sorted(then.keys() - now.keys()) == []
    changed = {
        name: (was, now[name])
        for name, was in then.items()
        if not (takes_the_same_calls(was, now[name]) if isinstance(was, list) else was == now[name])
    }
    assert changed == {}


@pytest.mark.filterwarnings("error::swarm_env.errors.ScenarioWarning")
def test_the_program_of_0_1_prints_what_it_did():
    now = runpy.run_path(str(HERE / "0.1/program.py"))["main"]()
    assert_same_numbers(now, read(stored("0.1", "program.json")), atol=2e-4)


@pytest.mark.filterwarnings("error::swarm_env.errors.ScenarioWarning")
@pytest.mark.parametrize("part", PROGRAM["PARTS"], ids=lambda part: part.__name__)
def test_the_program_of_2291547_prints_what_it_did(part, monkeypatch):
    if part.__name__ == "labs_and_networks":
        # `generalist` has been trained anew, so the weights that it had then stand in.
        monkeypatch.setattr("swarm_controllers.learned.policy._SHIPPED", stored("2291547"))
    if part.__name__ in PROGRAM["NEEDS"]:
        pytest.importorskip(part.__name__)
    then = read(stored("2291547", "program.json"))[part.__name__]
    assert_same_numbers(PROGRAM["main"](part), then, atol=2e-4)


@pytest.mark.parametrize("case", EPISODES["CASES"])
def test_episodes_are_those_of_2291547(case):
    if case.startswith("pybullet"):
        pytest.importorskip("pybullet")
    then = read(stored("2291547", "episodes.json"))[case]
    assert_same_numbers(EPISODES["episode"](case), then, atol=1e-4, rtol=1e-5)


def test_labs_are_those_of_2291547():
    then, now = read(stored("2291547", "episodes.json"))["labs"], EPISODES["lab_digests"]()
    assert now == {name: [drawn, pytest.approx(digest, abs=1e-4)] for name, (drawn, digest) in then.items()}


def test_make_vec_takes_wrappers_and_vector_kwargs_without_a_mode():
    def make(name="swarm_env/Encircle-v0", **arguments):
        return gymnasium.make_vec(name, 2, scenario="paper-flight", **arguments)

    wrapped = make(wrappers=[gymnasium.wrappers.FlattenObservation])
    assert (
        wrapped.single_observation_space.shape == make(wrapped.spec).single_observation_space.shape == (35,)
    )
    assert make(vector_kwargs={"copy": False}).copy is False
    assert len(make(wrappers=[gymnasium.wrappers.FlattenObservation], vectorization_mode="sync").envs) == 2
    assert type(make()).__name__ == "EncircleVectorEnv"


@pytest.mark.parametrize("release", RELEASES)
def test_a_run_opens_whole_and_is_drawn(cli, release):
    folder = stored(release, "run")
    run, header, table = load_run(folder), read(folder / "run.json"), rows(folder / "trajectory.csv")
    assert dataclasses.asdict(run.metrics).items() >= header["metrics"].items()
    assert run.metrics.success == (not run.metrics.failures) and run.metrics.gap_error_share is not None
    now = json.loads(json.dumps(run.scenario.as_data()))
    for key, value in header["scenario"].items():
        assert now[key].items() >= value.items() if isinstance(value, dict) else now[key] == value
    assert run.scenario.curve == Scenario.load(stored(release, "scenario.toml")).curve
    assert list(run.telemetry) == list(table[0])[list(table[0]).index("reward") + 1 :]
    for column, values in {"x": run.position[..., 0], **run.telemetry}.items():
        assert values.ravel().tolist() == [float(row[column]) for row in table]
    shutil.copytree(folder, "run")
    assert cli("swarm-env", "plot", "run").returncode == 0


@pytest.mark.parametrize("release", RELEASES)
def test_a_training_folder_trains_on(cli, release):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(stored(release), ".", dirs_exist_ok=True)
    steps, first = read_weights("training").metadata["steps"], rows("training/curve.csv")[0]
    done = cli("swarm-bench", "train", *TRAININGS[release].split(), "--steps", 2 * steps)
    assert done.returncode == 0 and f"resuming after {steps} drone-steps" in done.stderr, done.stderr
    # An iteration on labs has as many steps as its labs have drones, so it may pass the budget.
    now = read_weights("training").metadata["steps"]
    assert now >= 2 * steps if "--labs" in TRAININGS[release] else now == 2 * steps
    assert rows("training/curve.csv")[0].items() >= first.items()


@pytest.mark.parametrize("release", RELEASES)
def test_a_sweep_is_resumed_with_the_same_figures(cli, release):
    shutil.copytree(stored(release), ".", dirs_exist_ok=True)
    done = cli("swarm-bench", "compare", *SWEEPS[release].split())
    assert done.returncode == 0, done.stderr
    before, after = stored(release, "sweep"), Path("sweep")
    for then, now in zip(rows(before / "episodes.csv"), rows(after / "episodes.csv"), strict=True):
        for column, cell in then.items():
            assert now[column] == cell or float(now[column]) == pytest.approx(float(cell), abs=1e-3)
    assert read(after / "sweep.json").keys() >= read(before / "sweep.json").keys()
