import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_env.backends.crazyflie.fleets.fleet import fleet_warnings, load_fleet
from swarm_env.backends.crazyflie.fleets.parameters import tuning, unsent_warnings
from swarm_env.backends.crazyflie.fleets.uris import parse_uri
from swarm_env.backends.crazyflie.settings import read_settings
from swarm_env.errors import InputError

FLEETS = Path(__file__).parent / "fleets"
EXAMPLE = Path(__file__).parents[2] / "examples" / "crazyflies.yaml"
A, B = "radio://0/40/2M/E7E7E7E7A1", "radio://0/40/2M/E7E7E7E7A2"


def test_fileversion_1_has_a_switch_for_motion_capture():
    alpha, beta = load_fleet(FLEETS / "version-1.yaml")
    assert (alpha.name, alpha.uri, alpha.tracked, alpha.voltage_critical) == ("alpha", A, True, 3.6)
    assert (beta.name, beta.uri, beta.tracked, beta.initial_position) == ("beta", B, False, (1, 1, 0))


def test_fileversion_2_lays_robot_over_type_over_all():
    alpha, beta = load_fleet(FLEETS / "version-2.yaml")
    assert (alpha.uri, beta.uri, alpha.initial_position) == (A, B, (0, 1, 0))
    assert tuning(alpha) == {"kalman.pNAcc_xy": 0.9, "kalman.pNAcc_z": 1.5, "locSrv.extPosStdDev": 0.001}
    assert tuning(beta)["kalman.pNAcc_xy"] == 0.7


def test_fileversion_3_leaves_out_disabled_robots():
    assert [member.name for member in load_fleet(EXAMPLE)] == ["cf1", "cf2", "cf3", "cf4", "cf5"]


def test_a_fleet_file_cannot_spin_motors_or_change_the_controller():
    (warning,) = unsent_warnings(load_fleet(FLEETS / "version-2.yaml"))
    assert warning.endswith("motorPowerSet.enable = 1, stabilizer.controller = 2.")


@pytest.mark.parametrize("names", [("01", "1"), ("010", "8"), ("1.0", "1.00"), ("no", "off"), ("1_0", "0xA")])
def test_names_stay_as_typed(tmp_path, names):
    robots = "".join(f"  {name}: {{uri: {uri}, type: 02}}\n" for name, uri in zip(names, (A, B), strict=True))
    (tmp_path / "fleet.yaml").write_text(f"robots:\n{robots}robot_types:\n  02: {{}}\n")
    assert tuple(member.name for member in load_fleet(tmp_path / "fleet.yaml")) == names


def test_any_dongle_is_the_first():
    assert [member.uri for member in load_fleet(FLEETS / "lab.yaml")] == [A, B]


@pytest.mark.parametrize(
    "key",
    ["voltage_critical", "battery", "motion_capture", "tracking", "firmware_params", "all", "fileversion"],
)
def test_a_misspelt_key_is_remarked_on_wherever_it_is(tmp_path, key):
    assert fleet_warnings(load_fleet(EXAMPLE)) == []
    (tmp_path / "fleet.yaml").write_text(EXAMPLE.read_text().replace(f"{key}:", f"{key}s:"))
    (warning,) = fleet_warnings(load_fleet(tmp_path / "fleet.yaml"))
    assert f"Did you mean {key!r}" in warning


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same_fleet(tmp_path, encoding):
    path = tmp_path / "crazyflies.yaml"
    path.write_bytes(EXAMPLE.read_text().replace("\n", " \r\n").encode(encoding))
    assert load_fleet(path) == load_fleet(EXAMPLE)


@pytest.mark.parametrize(
    "text",
    [
        f"{A}\n{B}\n",
        f"# ours\n\n {A}  # red\n# blue\n{B.lower()}",
        f"- {A}\n- '{B}'",
        f"a: {A}\nb: {B}",
        f"{A}, {B}",
    ],
)
def test_lists_of_uris(tmp_path, text):
    (tmp_path / "fleet.txt").write_text(text)
    assert [member.uri for member in load_fleet(tmp_path / "fleet.txt")] == [A, B]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E7E7E7E702", "e7e7e7e701", r"duplicate URI: cf1 .* and cf2 "),
        ("1/90/2M/E7E7E7E704", "1/60/2M/E7E7E7E703", r"duplicate URI: cf3 .* and cf4 "),
        ("E7E7E7E702", "E7E7E7E72", r"cf2: .*E7E7E7E72' is malformed: its address"),
        ("60/2M/E7E7E7E703", "160/2M/E7E7E7E703", "cf3: .* its channel"),
        ("2M/E7E7E7E703", "2Mb/E7E7E7E703", "cf3: .* its rate"),
        ("radio://0/60/2M/E7E7E7E701", "radio:/0/60/2M/E7E7E7E701", "cf1: .* is malformed"),
        ("uri: radio://0/60/2M/E7E7E7E701", "", "cf1: uri is missing"),
        ("cf2:", "cf1:", "line 10: 'cf1' appears twice"),
        ("enabled: false", "enabeld: false", "spare: unknown key 'enabeld'"),
        ("enabled: false", "enabled:", "spare: enabled must be true or false"),
        ("enabled: true", "enabled: false", "no enabled drone"),
        ("  stock:", "  stuck:", "unknown robot type 'stock'"),
        ("[0.0, 1.5, 0.0]", "[0.0, .nan, 0.0]", r"cf3: initial_position\[1\]"),
        ("fileversion: 3", "fileversion: 4", "fileversion 4, .* Upgrade"),
        ("robots:", "crazyflies:", "first Crazyswarm"),
        ("  cf2:", "\tcf2:", "line 10: YAML allows no tabs"),
        ("2e-3", "!!python/name:os.getcwd ''", "could not determine a constructor"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "fleet.yaml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_fleet(tmp_path / "fleet.yaml")


@given(
    st.integers(0, 9),
    st.integers(0, 125),
    st.sampled_from(["250k", "1M", "2m"]),
    st.binary(min_size=5, max_size=5),
)
def test_cflib_reads_a_radio_uri_as_it_was_meant(dongle, channel, rate, address):
    driver = pytest.importorskip("cflib.crtp.radiodriver").RadioDriver
    uri = parse_uri(f" radio://{dongle}/{channel}/{rate}/{address.hex()}")
    rate_code = ["250K", "1M", "2M"].index(rate.upper())
    assert driver.parse_uri(uri.text)[:4] == (dongle, channel, rate_code, tuple(address))


@given(st.data())
def test_a_damaged_file_loads_or_is_refused_in_words(tmp_path, data):
    words = re.split(r"(\s+)", EXAMPLE.read_text())
    for _ in range(3):
        junk = st.sampled_from(["", "[]", "{}", "~", "1", "- x", "a: b", "*", "2001-13-01", "\0", "? [1]"])
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(junk)
    (tmp_path / "fleet.yaml").write_text("".join(words))
    try:
        assert all(member.uri.startswith("radio://") for member in load_fleet(tmp_path / "fleet.yaml"))
    except InputError as error:
        assert "fleet.yaml" in str(error)


def test_motion_capture_has_no_default_host(tmp_path):
    with pytest.raises(InputError, match="give the hostname of the vicon system"):
        read_settings({"mocap": "vicon"})
    path = tmp_path / "motion_capture.yaml"
    path.write_text(
        "/motion_capture_tracking:\n  ros__parameters:\n    type: qualisys\n    hostname: 127.0.0.1\n"
    )
    mocap = read_settings({"mocap": path}).mocap
    assert (mocap.type, mocap.hostname) == ("qualisys", "127.0.0.1")
