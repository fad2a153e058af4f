"""What was written for swarm-env 0.1, or stored by it, still works. Release 0.1 made all of `stored/`."""

import csv
import dataclasses
import json
import runpy
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from swarm_controllers.learned import read_weights
from swarm_env import BatchEnv, Scenario, load_run

HERE = Path(__file__).parent
STORED = HERE / "stored"
TRAIN = "train scenario.toml --algo mappo --worlds 2 --hidden 8 --epochs 1 --minibatch 120 --out training"
COMPARE = (
    "compare --scenario scenario.toml --policy paper --policy training --seeds 2 --workers 1 --out sweep"
)

# These defaults are now None, which stands for the same value wherever release 0.1 took the input at all.
NOW_NONE = {
    "swarm-bench train --backend": "double-integrator",
    "swarm-bench flights --start": 5.0,
    "swarm-bench flights --end": 34.0,
    "swarm-bench train #0": "paper-flight",
}


def stored(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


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


def test_every_public_name_parameter_and_flag_is_still_there():
    then, now = stored("surface.json"), runpy.run_path(str(HERE / "surface.py"))["surface"]()
    assert len(then) > 350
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
def test_a_program_prints_what_it_did():
    then, now = stored("program.json"), runpy.run_path(str(HERE / "program.py"))["main"]()
    assert now.keys() == then.keys()
    for name, values in then.items():
        np.testing.assert_allclose(now[name], values, atol=2e-4, err_msg=name)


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


def test_a_run_opens_whole_and_is_drawn(cli):
    run, header = load_run(STORED / "run"), stored("run/run.json")
    assert dataclasses.asdict(run.metrics).items() >= header["metrics"].items()
    now = json.loads(json.dumps(run.scenario.as_data()))
    for key, value in header["scenario"].items():
        assert now[key].items() >= value.items() if isinstance(value, dict) else now[key] == value
    assert run.scenario.curve == Scenario.load(STORED / "scenario.toml").curve
    assert run.position[..., 0].ravel().tolist() == [
        float(row["x"]) for row in rows(STORED / "run/trajectory.csv")
    ]
    shutil.copytree(STORED / "run", "run")
    assert cli("swarm-env", "plot", "run").returncode == 0


def test_a_training_folder_trains_on(cli):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    done = cli("swarm-bench", *TRAIN.split(), "--steps", 480)
    assert done.returncode == 0 and "resuming after 240 drone-steps" in done.stderr, done.stderr
    assert read_weights("training").metadata["steps"] == 480
    assert rows("training/curve.csv")[0].items() >= rows(STORED / "training/curve.csv")[0].items()


def test_a_sweep_is_resumed_with_the_same_figures(cli):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    assert cli("swarm-bench", *COMPARE.split()).returncode == 0
    for then, now in zip(rows(STORED / "sweep/episodes.csv"), rows("sweep/episodes.csv"), strict=True):
        for column, cell in then.items():
            assert now[column] == cell or float(now[column]) == pytest.approx(float(cell), abs=1e-3)
    assert json.loads(Path("sweep/sweep.json").read_text()).keys() >= stored("sweep/sweep.json").keys()
