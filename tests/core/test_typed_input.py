"""Input as people type it is read as meant, or refused with its cause."""

import importlib.metadata
import json
import math
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_controllers.paper import PaperPolicy
from swarm_env import BatchEnv, Curve, Scenario, encircle_v0, load_run, make_policy
from swarm_env.cli import output
from swarm_env.cli.options import parse_assignments
from swarm_env.errors import CurveError, InputError, MissingExtraError, ScenarioError, ScenarioWarning
from swarm_env.files.typed_toml import read_document, read_value
from swarm_env.geometry.expressions import parse
from swarm_env.support.extras import require

pytestmark = pytest.mark.filterwarnings("error::swarm_env.errors.ScenarioWarning")
PHI = np.linspace(0.1, 6.0, 7)


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("radius=0.5", "It belongs in [curve] (--set curve.radius=...)"),
        ("radus=0.5", "'radius' belongs in [curve]"),
        ("curve.duration=5", "at the top of the file"),
        ("vehicle.wind=[1,0,0]", "in [faults]"),
        ("faults.join=1", "in [[events]]"),
        ("phase_gain=2", "in [policy.paper]"),
        ("curve.radus=2", "Did you mean 'radius'"),
        ("start.arc=180", "Angles are in radians: 180° is 3.1416"),
        ("curve.omega_x=30*sin(phi)", "Angles are in radians"),
        ("curve.rate=30", "radians per second"),
        ("curve.radius=1,5", "no quotes, unit or comma"),
        ("duration=60s", "no quotes, unit or comma"),
        ("events={time=1,join=1}", "[[events]]"),
        ("seed=3", "as --seed"),
        ("curve.center[2]=1", "as a whole"),
        ("vehicle=brushless", "vehicle.KEY=VALUE"),
        ("vehicle.mass=33", "kilograms"),
        ("faults.loss=30", "a share goes from 0 to 1"),
        ("drones=3,dt=0.05", "Repeat the option"),
    ],
)
def test_a_refusal_names_the_cause(cli, typed, advice):
    result = cli("swarm-env", "run", "paper-flight", "--set", typed)
    assert result.returncode == 2 and advice in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[start]\noffset = 0.1\ndrones = 3", "start: unknown key 'drones'. It belongs at the top"),
        ("[curve]\nrate = 0.3\nduration = 4", "curve: unknown key 'duration'. It belongs at the top"),
        ("[events]\ntime = 3\nleave = 'drone_0'", "[[events]]"),
        ("[[curve]]\nrate = 0.3", "[curve], in single brackets"),
        ("drones = 3\ndt = .1\nduration = 1,5", "line 3"),
        ("drones = 1,000", "line 1"),
    ],
)
def test_a_files_refusal_names_the_cause(cli, text, advice):
    Path("mine.toml").write_text(text)
    assert advice in cli("swarm-env", "run", "mine.toml").stderr


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((text, [0, -1, 0.9]) for text in ("[0,-1,.9]", "[0., −1, 0.9]", "(0, –1, 9e-1)", "0,-1,.9")),
        ("−0.5", -0.5),
        ("−3", -3),
        ("[(1,2,3),(4,5,6.)]", [[1, 2, 3], [4, 5, 6]]),
        ("[{time=.5,leave=drone_0}]", [{"time": 0.5, "leave": "drone_0"}]),
        ("{on=True, name=“a .5”}", {"on": True, "name": "a .5"}),
        ("FALSE", False),
        *(
            (text, text)
            for text in ("1,5", "1,000,000", "(1+cos(phi))/2", "[bold]phi", "a,b,c", "−s*phi", "")
        ),
    ],
)
def test_a_value_is_read_as_meant(typed, meant):
    assert read_value(typed) == meant and type(read_value(typed)) is type(meant)


@given(st.text(max_size=20), st.floats(-1, 1))
def test_tidying_one_line_changes_no_other(text, number):
    quoted = json.dumps(text, ensure_ascii=False).replace(chr(127), "")
    valid = f"a = {quoted} # it's .5\nb = [{number!r}, '.5 −']\n"
    assert read_document(valid + "c\u00a0= −.5") == {**tomllib.loads(valid), "c": -0.5}
    read_value(text)


def test_a_pasted_file_and_two_settings_of_one_table(cli):
    Path("mine.toml").write_text("duration = .2\n[curve]\nshape = “circle”\nrate = −0.3", encoding="utf-8")
    cli("swarm-env", "run", "mine.toml", "--set", "curve.center=[0,0,.9]", "--out", "run")
    assert load_run("run").scenario.curve == Curve(shape="circle", rate=-0.3, center=(0, 0, 0.9))
    assert parse_assignments(["curve.radius=2", "curve={rate=1}"]) == {"curve": {"radius": 2, "rate": 1}}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("sin^2(phi)", np.sin(PHI) ** 2),
        ("cos²(φ)", np.cos(PHI) ** 2),
        ("-sin^{2}(cos**3(2*(𝜙)))/2", -(np.sin(np.cos(2 * PHI) ** 3) ** 2) / 2),
        ("2⋅phi – 1", 2 * PHI - 1),
        ("s.*sin(phi).^2./2.", 0.25 * np.sin(PHI) ** 2),
        ("np.sin(phi)*math.pi", np.sin(PHI) * math.pi),
        ("√(ln(2 + ϕ))", np.sqrt(np.log(2 + PHI))),
        ("phi¹²", PHI**12),
        ("10⁻²×phi", 0.01 * PHI),
    ],
)
def test_a_formula_is_read_as_printed(typed, meant):
    np.testing.assert_allclose(parse(typed)(PHI, 0.5), meant)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("sin(30°)", "degree sign.*radians"),
        ("2½*sin(phi)", "one half"),
        ("sin^-1(phi)", "ambiguous"),
        ("0,5*sin(phi)", "decimal point"),
        ("2 sin(phi)", r"product with \*"),
        ("s(1+cos(phi))", r"s\*\("),
        ("sin^2(phi", "Close every bracket"),
    ],
)
def test_a_formula_that_cannot_be_read_says_why(typed, cause):
    with pytest.raises(CurveError, match=cause):
        parse(typed)


def test_a_tilt_in_degrees_is_warned_of():
    with pytest.warns(ScenarioWarning, match="radians"):
        Curve(omega_x=31.5)


@pytest.mark.parametrize("name", ["PPO", "robust2", "paper_v2", "Hover", "my.module:Net"])
def test_a_policy_of_ones_own_may_have_any_name(name):
    own = type(name, (PaperPolicy,), {})
    scenario = Scenario.load("paper-flight", policy={name: {"phase_gain": 0.25}})
    assert make_policy(own, scenario).phase_gain == 0.25 != make_policy("paper", scenario).phase_gain
    make_policy("robust", scenario)


def test_a_slip_in_a_policys_name_is_warned_of_when_that_policy_flies():
    scenario = Scenario.load("paper-flight", policy={"robsut": {}})
    with pytest.warns(ScenarioWarning, match=r"Did you mean \[policy.robust\]"):
        make_policy("robust", scenario)
    make_policy("paper", scenario)


def test_a_line_added_under_ones_own_policy_is_refused(tmp_path):
    (tmp_path / "mine.toml").write_text("[policy.PPO]\nclip = 0.2\n\nduration = 5")
    with pytest.warns(ScenarioWarning, match=r"duration stands in \[policy.PPO\]"):
        scenario = Scenario.load(tmp_path / "mine.toml")
    with pytest.raises(ScenarioError, match="belongs at the top"):
        make_policy("robust", scenario)


def test_an_action_may_have_a_gradient():
    torch = pytest.importorskip("torch")
    env, batch = encircle_v0.parallel_env("paper-flight"), BatchEnv("paper-flight")
    env.reset(seed=0), batch.reset(seed=0)
    seen = env.step({agent: torch.ones(3, requires_grad=True) for agent in env.agents})[0]
    np.testing.assert_array_equal(batch.step(torch.ones(1, 5, 3, requires_grad=True))[0][0], [*seen.values()])


@pytest.mark.parametrize(
    ("installer", "origin", "command"),
    [
        ("pip", None, "-m pip install"),
        ("pip", {"url": "file:///gone/swarm_env.whl", "archive_info": {}}, "-m pip install"),
        ("pip", {"url": "file:///gone", "dir_info": {}}, "-m pip install"),
        ("uv", {"url": "https://example.org/swarm-env", "vcs_info": {"vcs": "git"}}, "uv pip install"),
    ],
)
def test_a_missing_extra_gives_a_command_that_needs_no_clone(
    tmp_path, monkeypatch, installer, origin, command
):
    (tmp_path / "INSTALLER").write_text(installer + "\n")
    if origin:
        (tmp_path / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.setattr(
        importlib.metadata, "distribution", lambda name: importlib.metadata.Distribution.at(tmp_path)
    )
    with pytest.raises(MissingExtraError, match=rf'{command} .*"swarm-env\[train\]"$') as refusal:
        require("no_such_trainer", "train")
    assert sys.executable in str(refusal.value)


@pytest.mark.parametrize(
    ("seconds", "lines"),
    [
        (1, []),
        (
            25,
            [
                "25% done after 25 s",
                "50% done after 50 s",
                "75% done after 1 min 15 s",
                "done after 1 min 40 s",
            ],
        ),
    ],
)
def test_progress_in_a_log(monkeypatch, capsys, seconds, lines):
    clock = [0.0]
    monkeypatch.setattr(output.time, "monotonic", lambda: clock[0])
    with output.progress("flying", 4) as advance:
        for _ in range(4):
            clock[0] += seconds
            advance()
    assert capsys.readouterr().err.splitlines() == [f"flying: {line}" for line in lines]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        *((f"--policy {name}", "as mine:Net") for name in ("mine.py:Net", "nets/mine.py:Net", "mine.Net")),
        ("--policy mine.py", "as mine:NAME"),
        ("--backend mine.py:Net", "as mine:Net"),
        ("--policy model.zip", "export its network to ONNX"),
        ("--policy paper,robust", "one name at a time"),
        ("lossy.toml", "built-in scenario is named lossy"),
    ],
)
def test_a_name_in_another_form_gets_the_right_one(cli, arguments, advice):
    Path("mine.py").touch(), Path("model.zip").touch()
    result = cli("swarm-env", "run", *arguments.split())
    assert result.returncode == 2 and advice in result.stderr


def test_a_tilde_that_the_shell_left_is_home(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cli("swarm-env", "run", "paper-flight", "--set=duration=0.1", "--out=~/run")
    assert load_run(tmp_path / "home/run").complete and not Path("~").exists()


def test_a_policy_that_is_used_the_wrong_way_says_how():
    policy, env = make_policy("paper", "paper-flight"), encircle_v0.parallel_env("paper-flight")
    for given_instead in (env.reset(), env.reset()[0]):
        with pytest.raises(InputError, match=r"call policy\(\.\.\.\)"):
            policy.act(given_instead)
    with pytest.raises(InputError, match=r"belongs in the compute"):
        make_policy("statistics:median", "paper-flight")
