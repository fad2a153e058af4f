"""All that is refused, or warned of, before a link is opened."""

import json
import math
import pickle
import sys
from pathlib import Path

import pytest

from swarm_env import Scenario, encircle_v0, make_policy
from swarm_env.backends.crazyflie import backend
from swarm_env.backends.crazyflie.fleets.claims import claim
from swarm_env.backends.crazyflie.fleets.fleet import load_fleet
from swarm_env.backends.crazyflie.fleets.parameters import stock_gains
from swarm_env.backends.crazyflie.fleets.radios import pose_rates, radio_warnings, traffic
from swarm_env.backends.crazyflie.links.software_dongle import software_uri
from swarm_env.backends.crazyflie.piloting import remote
from swarm_env.backends.crazyflie.poses.mocap_settings import Mocap
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.quadrotor import controller
from swarm_env.backends.registry import setup_for
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.room_setup import make_room_setup
from swarm_env.errors import BackendError, InputError, MissingExtraError, ScenarioWarning
from swarm_env.scenarios.vehicle import Vehicle

EXAMPLE = Path(__file__).parents[2] / "examples" / "crazyflies.yaml"
LAB = Path(__file__).parent / "fleets" / "lab.yaml"
FIVE = [f"udp://127.0.0.1:{port}" for port in range(19850, 19855)]


@pytest.fixture(autouse=True)
def no_pilot(monkeypatch):
    """Only the pilot's process opens links, and no test here may get that far."""
    monkeypatch.setattr(remote, "Child", lambda *_: pytest.fail("a pilot was started"))


def on_radios(*counts):
    return [
        f"radio://{k}/{40 + 20 * k}/2M/E7E7E7E7{n:02X}"
        for k, count in enumerate(counts)
        for n in range(count)
    ]


def make_env(**options):
    pytest.importorskip("cflib")
    return encircle_v0.parallel_env("paper-flight", "crazyflie", backend_options={"fleet": FIVE, **options})


def test_reset_without_the_opt_in_connects_to_nothing():
    env = make_env()
    for each in env, pickle.loads(pickle.dumps(env)):
        with pytest.raises(BackendError, match='"arm": True'):
            each.reset()
        each.close()


def test_the_spaces_are_those_of_the_simulators():
    real, simulated = make_env(), encircle_v0.parallel_env("paper-flight", "quadrotor")
    assert real.observation_spaces == simulated.observation_spaces
    assert real.action_spaces == simulated.action_spaces


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arm": "false"}, "arm must be True or False"),
        ({"arm": 1}, "arm must be True or False"),
        ({"fleet": FIVE[:4]}, "needs 5 drones, and the fleet has 4"),
        ({"fleet": [*FIVE[:4], "udp://localhost:19850"]}, "duplicate URI: drone_0 .* and drone_4"),
        ({"fleet": [*FIVE[:4], "udp://127.0.0.1"]}, "drone_4: .* is malformed"),
        ({"fleet": 5}, "a fleet is a list"),
        ({"mocap": {"type": "vikon", "hostname": "127.0.0.1"}}, "Did you mean 'vicon'"),
        ({"link_timeout": 5}, "link_timeout"),
        ({"fence_margin": 0}, "fence_margin"),
        ({"fence_margin": 1.6}, "leaves nothing of the arena"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        make_env(**options)


def test_without_cflib_there_is_a_profile_and_an_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cflib", None)
    assert make_policy("hover", "paper-flight", "crazyflie").context.vehicle.kind == "crazyflie"
    with pytest.raises(MissingExtraError, match=r'pip install ".\[crazyflie\]"'):
        encircle_v0.parallel_env("paper-flight", "crazyflie", backend_options={"fleet": FIVE})


def test_poses_are_slowed_to_fit_each_radio():
    members, mocap = load_fleet(on_radios(6, 2)), Mocap(type="mock")
    assert pose_rates(members, mocap, 0.1) == [30] * 6 + [50] * 2
    assert [radio.packets for radio in traffic(members, mocap, 0.1)] == [6 * 40, 2 * 60]
    assert radio_warnings(traffic(members, mocap, 0.1)) == []


def test_an_overloaded_radio_is_warned_of(monkeypatch):
    monkeypatch.setattr(backend, "require", lambda *_: None)
    with pytest.warns(ScenarioWarning, match="radio 0 must carry 550 packets/s .* over 3 radios"):
        make_env(fleet=on_radios(5), mocap={"type": "mock", "rate": 100})
    with pytest.warns(ScenarioWarning, match="radios 0 and 1 share channel 40"):
        make_env(fleet=[*on_radios(4), "radio://1/40/2M/E7E7E7E7FF"])


def test_a_drone_has_one_pilot(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (member,) = load_fleet(FIVE[:1])
    with claim(member), pytest.raises(BackendError, match="in use by another environment"):
        make_env(arm=True).reset()
    with claim(member) as descriptor:
        assert descriptor > 2


def test_software_radios_and_real_ones_do_not_mix():
    with pytest.raises(InputError, match="both real radios and software ones"):
        load_fleet([software_uri(0, 80, 20000), "radio://0/80/2M/E7E7E7E701"])


def test_a_type_that_the_installed_package_lacks_is_refused(cli, tmp_path):
    pytest.importorskip("motioncapture")
    (tmp_path / "mocap.yaml").write_text("/**:\n  ros__parameters: {type: nokov, hostname: 127.0.0.1}")
    for system in "optitrack_closed_source", "motionanalysis", "fzmotion", "mocap.yaml":
        assert verdicts(cli, "--mocap-system", system) == {"positions": "fails"}
    for system in "vicon", "optitrack", "qualisys", "vrpn":
        assert verdicts(cli, "--mocap-system", system) == {}
    with pytest.raises(InputError, match="has no nokov, only vicon"):
        make_env(mocap={"type": "nokov", "hostname": "127.0.0.1"})


def test_a_labs_file_is_read_and_all_that_is_odd_in_it_is_said(cli):
    arguments = ("paper-flight", "--set", "drones=2", "--fleet", LAB)
    assert verdicts(cli, *arguments) == {"file": "warning", "gains": "warning"}
    checks = json.loads(cli("swarm-env", "check", *arguments, "--json").stdout)["checks"]
    with pytest.warns(ScenarioWarning) as caught:
        encircle_v0.parallel_env(
            Scenario.load("paper-flight", drones=2), "crazyflie", backend_options={"fleet": LAB}
        )
    for said in " ".join(each["detail"] for each in checks), " ".join(str(each.message) for each in caught):
        for words in (
            "Did you mean 'voltage_warning'",
            "zKp = 1.2 (stock: 2)",
            "007, 010",
            "librigidbodytracker",
        ):
            assert words in said


def test_a_rehearsal_places_drones_whose_file_has_them_all_at_the_origin():
    for drones in 1, 2:
        stands = make_room_setup(
            Scenario.load("paper-flight", drones=drones), 0, (), mocap=True, like=LAB
        ).stands
        assert list(stands) == ["007", "010"][:drones]
        assert (0.0, 0.0) not in stands.values()
    assert math.dist(*stands.values()) > 0.48


def test_the_software_drones_follow_the_vehicle():
    brushless = Scenario.load("paper-flight", vehicle={"model": "brushless"})
    setup = make_room_setup(brushless, 0, (), mocap=False)
    assert (setup.auto_arming, Firmware(setup).parameters.values["pid_rate.roll_kp"]) == (False, 200)
    for model, orientation in ("cf2.1+", True), ("nanobench", False):
        setup = setup_for(Scenario.load("paper-flight", vehicle={"model": model}))
        assert make_plan(setup, FIVE, {"mocap": {"type": "mock"}}).feeds[0].orientation is orientation


def test_the_stock_gains_are_those_that_the_simulator_flies():
    gains = stock_gains(Vehicle())
    names = ("posCtlPid.xKp", "posCtlPid.zKi", "velCtlPid.vyKp", "velCtlPid.vzKi", "posCtlPid.rLimit")
    flown = (controller.POSITION_P, controller.HEIGHT_I, controller.VELOCITY_P, controller.CLIMB_I)
    assert [gains[name] for name in names] == [*flown, controller.TILT_LIMIT]


def verdicts(cli, *arguments):
    result = cli("swarm-env", "check", *arguments, "--json")
    report = json.loads(result.stdout)
    assert result.returncode == (0 if report["flyable"] else 1)
    return {each["check"]: each["verdict"] for each in report["checks"] if each["verdict"] != "ok"}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--fleet", EXAMPLE, "--mocap"], {}),
        (["--set", "curve.center=[0, 0, 0.6]"], {"room": "fails"}),
        (["--set", "curve.rate=1.3"], {"speed": "fails"}),
        (["--set", "drones=1", "--set", "curve.radius=0.2", "--set", "curve.rate=4.5"], {"tilt": "fails"}),
        (["--set", "drones=12"], {"spacing": "fails", "radio": "warning"}),
        (["--set", "drones=6", "--fleet", EXAMPLE], {"fleet": "fails"}),
        (["--set", "safety_radius=0.4", "--fleet", EXAMPLE], {"fleet": "warning"}),
        (["--set", "dt=0.01"], {"radio": "fails"}),
    ],
)
def test_check_finds_each_misfit(cli, arguments, expected):
    assert verdicts(cli, "paper-flight", *arguments) == expected


def test_check_sees_stacking_where_distance_alone_would_pass(cli):
    steep = ["--set", "curve.shape=fig1c", "--set", "curve.center=[0, 0, 1.5]", "--set", "curve.rate=0.2"]
    assert verdicts(cli, "paper-flight", *steep, "--set", "drones=9") == {"spacing": "fails"}


def test_check_figures_match_a_circle(cli):
    circle = ["--set", "curve.distortion=0", "--set", "curve.rate=1", "--set", "drones=6"]
    circle += ["--set", "vehicle.located_by=positions"]
    output = cli("swarm-env", "check", "paper-flight", *circle).stdout
    for figure in "stays 0.90 m inside", "needs 1.00 of 1.10 m/s", "needs 6° of 20°", "pass 1.00 m beside":
        assert figure in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fly"], "--fleet FILE"),
        (["fly", "--fleet", "missing.yaml"], "cannot read missing.yaml"),
        (["fly", "--fleet", ",".join(FIVE[:1] * 5), "--yes"], "duplicate URI"),
        (["fly", "--fleet", ",".join(FIVE), "--fault", "loss"], "--fault goes with --virtual"),
        (["fly", "--fleet", ",".join(FIVE), "--backend-option", "arm=true"], "use --yes"),
        (["fly", "--fleet", ",".join(FIVE), "--mocap", "vicon"], "give the hostname"),
        (["fly", "paper-join", "--fleet", ",".join(FIVE), "--yes"], "has no [arena]"),
        (["fly", "--fleet", ",".join(FIVE), "--radio"], "--radio goes with --virtual"),
        (["fly", "--virtual", "--firmware", "2019.01"], "must be '2026.08' or '2024.10'"),
        (["fly", "--virtual", "--fault", "y-up"], "Add --mocap virtual"),
        (["fly", "--virtual", "--fault", "silent:5"], "does not exist"),
        (["run", "--backend", "crazyflie"], "swarm-env fly"),
    ],
)
def test_commands_refuse_in_one_message(cli, arguments, message):
    result = cli("swarm-env", *arguments, "--policy", "hover")
    assert (result.returncode, message in result.stderr) == (2, True)
    assert not list(Path().glob("runs/*"))


def test_emulate_writes_a_fleet_and_never_over_one(cli):
    arguments = ("emulate", "--port", 0, "--seconds", 0.1, "--write-fleet", "fleet.txt")
    result = cli("swarm-env", *arguments)
    assert [member.uri for member in load_fleet("fleet.txt")] == result.stdout.split()
    assert result.stderr.count("never flew") == 5
    assert cli("swarm-env", *arguments).returncode == 2
