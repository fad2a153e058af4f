import json

import pytest

from . import sample_loops as loops


def troubles(cli, scenario, *settings):
    arguments = [word for setting in settings for word in ("--set", setting)]
    checks = json.loads(cli("swarm-env", "check", scenario, *arguments, "--json").stdout)["checks"]
    return {
        each["check"]: f"{each['verdict']}: {each['detail']}" for each in checks if each["verdict"] != "ok"
    }


@pytest.mark.parametrize("scenario", ["patrol", "escort", "survey"])
def test_the_built_in_ones_can_be_flown(cli, scenario):
    assert troubles(cli, scenario) == {}


def test_room_and_speed_are_checked_over_the_whole_journey(cli):
    found = troubles(cli, "escort", "curve.travel=[[0, 0, 0, 0], [15, 1.4, 0, 0], [30, 0, 0, 0]]")
    assert list(found) == ["room"] and "fails: as it travels" in found["room"] and "t = 15 s" in found["room"]
    found = troubles(cli, "escort", "curve.travel=[[20, 0, 0, 0], [28, 0, 4, 0]]")
    assert list(found) == ["speed"] and "fails: the curve with its travel needs 1.25" in found["speed"]


def test_a_crossing_without_room_for_the_downwash_is_named(cli):
    low = f"curve.waypoints={loops.eight(crossing=0.8).tolist()}"
    assert troubles(cli, "patrol", low, "drones=4")["spacing"].count("That is at [0, 0, 1") == 1
    assert troubles(cli, "patrol", low, "drones=5")["spacing"].startswith(
        "warning: the loop passes itself at"
    )
    assert troubles(cli, "patrol", f"curve.waypoints={loops.eight().tolist()}", "drones=4") == {}
