import xml.etree.ElementTree as ElementTree
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from swarm_env.viz import charts
from swarm_env.viz.animation import Film
from swarm_env.viz.page import thin


@pytest.fixture(scope="module")
def run(stored):
    return stored(
        drones=4, duration=3.0, events=[{"time": 1.0, "join": 1}, {"time": 2.0, "leave": "drone_0"}]
    )


def inked_share(path):
    return (np.asarray(Image.open(path).convert("L")) < 200).mean()


def test_every_figure_is_drawn(cli, run):
    assert cli("swarm-env", "plot", run.folder, "--figure", "all", "--out", "a").returncode == 0
    drawn = {path.stem: inked_share(path) for path in Path("a").iterdir()}
    assert drawn.keys() == {"overview", "path", "position", "gaps", "distances", "rate"}
    assert all(0.005 < share < 0.3 for share in drawn.values())


def test_the_charts_show_what_a_direct_calculation_gives(run):
    gaps, distances, off_curve, rate = (chart.values[-1] for chart in charts.swarm_charts(run))
    flying = np.flatnonzero(run.active[-1])
    phases = run.scenario.curve.phase(run.position[-1, flying])
    order = flying[np.argsort(phases)]
    ring = run.position[-1, order]
    expected = np.diff(np.sort(phases), append=phases.min() + 2 * np.pi)
    np.testing.assert_allclose(gaps[order], np.degrees(expected), atol=1e-3)
    np.testing.assert_allclose(
        distances[order], np.linalg.norm(np.roll(ring, -1, 0) - ring, axis=1), atol=1e-5
    )
    np.testing.assert_allclose(off_curve[order], run.scenario.curve.distance(ring), atol=1e-5)
    assert np.isnan([gaps[0], distances[0], off_curve[0]]).all()
    turned = np.angle(np.exp(1j * (phases - run.scenario.curve.phase(run.position[-2, flying]))))
    np.testing.assert_allclose(
        rate[flying], 100 * turned / run.scenario.dt / run.scenario.curve.rate, atol=0.05
    )


def test_the_charts_mark_the_limits_that_were_missed_and_the_first_collision(stored):
    start = {"positions": [[1.0, 0, 1], [1.0, 0.3, 1], [-1.0, 0, 1]]}
    run = stored(
        policy="hover",
        drones=3,
        duration=3.0,
        start=start,
        curve={"shape": "circle", "center": [0, 0, 1], "radius": 1.0},
    )
    gaps, _, _, rate = shown = charts.swarm_charts(run)
    assert [chart.missed for chart in shown] == [True, True, False, True]
    assert [guide.values[-1] for guide in gaps.guides] == pytest.approx([120, 96, 144])
    assert [guide.values[20] for guide in rate.guides] == pytest.approx([0, 95, 105], abs=1e-3)
    assert (
        np.isnan([guide.values[19] for guide in rate.guides]).all() and rate.span[0] < 0 < 105 < rate.span[1]
    )
    assert charts.happenings(run) == [(0, "drone_0 and drone_1 collided", True)]


@pytest.mark.parametrize(
    "overrides",
    [
        {"drones": 1},
        {"events": [{"time": 0.1, "leave": "drone_0"}], "drones": 1},
        {"name": r"$\frac{$ Ré φ <b>", "duration": 0.1},
        {"policy": "random", "backend": "quadrotor", "duration": 20.0},
    ],
    ids=["alone", "nobody flies", "odd name", "crashes"],
)
@pytest.mark.filterwarnings("error")
def test_odd_runs_are_drawn(cli, stored, overrides):
    folder = stored(**{"duration": 1.0} | overrides).folder
    for flags in ["--out=a.svg"], ["--out=a.html"], ["--out=a.gif", "--speed=100", "--width=200"]:
        result = cli("swarm-env", "plot", folder, *flags)
        assert (result.returncode, result.stderr) == (0, "")
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


def test_a_gif_lasts_as_long_as_the_run_and_holds_its_frames(cli, run):
    flags = ["--start=1", "--end=2", "--speed=2", "--width=400", "--out=a.gif"]
    assert cli("swarm-env", "plot", run.folder, run.folder, *flags).returncode == 0
    with Image.open("a.gif") as gif:
        assert (gif.n_frames, gif.info["duration"], gif.size) == (11, 50, (400, 448))
        gif.seek(10)
        last = np.asarray(gif.convert("RGB"), dtype=float)
    assert np.abs(last - Film([run, run], "gif", 1.0, 2.0, 2.0, 400).frame(2.0)).mean() < 1.0


def test_an_mp4_opens_in_ffmpeg(cli, run):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    assert cli("swarm-env", "plot", run.folder, "--end=0.5", "--width=301", "--out=a.mp4").returncode == 0
    details, *frames = ffmpeg.read_frames("a.mp4")
    assert (details["codec"], details["fps"], details["size"][0], len(frames)) == ("h264", 30, 300, 16)


def test_a_curve_is_previewed_and_the_shapes_are_shown(cli):
    Path("mine.toml").write_text('[curve]\nomega_x = "0.3*sin(2*phi)"')
    assert cli("swarm-env", "plot", "mine.toml", "--set", "drones=3").stdout == "Wrote mine-curve.png\n"
    assert cli("swarm-env", "plot", "--shapes").stdout == "Wrote shapes.png\n"
    assert inked_share("mine-curve.png") > 0.01 and inked_share("shapes.png") > 0.01


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give one run folder"),
        ("paper50", "'paper-50'"),
        (".", "not a run folder"),
        ("paper-50 --as gif", "only a stored run"),
        ("RUN --as jpeg", "unknown format"),
        ("RUN --as svg --out a.png", "does not go with"),
        ("RUN --figure gap", "'gaps'"),
        ("RUN --drone 9", "9"),
        ("RUN --speed 2", "--speed does not apply"),
        ("RUN --as gif --start 9", "nothing to show"),
        ("RUN --as gif --speed 0", "above 0"),
        ("RUN RUN --as png", "html, gif or mp4"),
    ],
)
def test_a_mistake_is_named(cli, run, arguments, cause):
    result = cli("swarm-env", "plot", *(run.folder if each == "RUN" else each for each in arguments.split()))
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


@given(arrays(np.float64, (200, 2), elements=st.floats(-9, 9)), st.integers(2, 300))
def test_thinning_keeps_every_lines_extremes(values, most):
    time, thinned = thin(np.arange(200.0), values, most)
    assert len(time) == len(thinned) <= most and (np.diff(time) >= 0).all()
    np.testing.assert_array_equal([thinned.min(0), thinned.max(0)], [values.min(0), values.max(0)])
