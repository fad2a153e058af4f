from pathlib import Path

import numpy as np
import pytest

from swarm_env.viz import charts, stage
from swarm_env.viz.animation import Film
from swarm_env.viz.figures import save_figure


@pytest.fixture(scope="module")
def run(stored):
    return stored("escort", "robust")


def test_charts_measure_from_where_the_curve_is(run):
    gaps, _, distances, _ = (chart.values[200:] for chart in charts.swarm_charts(run))
    assert distances.mean() == pytest.approx(run.metrics.path_error_m, abs=1e-5)
    assert np.abs(gaps - 90).max() == pytest.approx(run.metrics.gap_error_deg, abs=1e-3)


def test_the_stage_holds_the_whole_journey(run):
    for low, high in stage.extent_before_flight(run.scenario), *stage.extents_of_runs([run]):
        assert low[1] < -3.25 and high[1] > 3.25


def test_the_film_moves_the_curve_and_the_figures_show_its_route(run, tmp_path):
    film = Film([run], "gif")
    # The curve's own grey, left of the dial and below the heading.
    greys = (
        np.abs(film.frame(time)[70:, :480] - np.array([139, 148, 163])).max(axis=-1) < 8 for time in (9, 30)
    )
    before, after = (np.nonzero(each)[1].mean() for each in greys)
    assert after - before > 30
    save_figure(run, "path", tmp_path / "path.svg")
    assert "route of the centre" in (tmp_path / "path.svg").read_text()


def test_a_preview_shows_the_waypoints_and_the_travel(cli):
    travel = "curve.travel=[[0, 0, 0, 0], [10, 0, 0.5, 0]]"
    assert cli("swarm-env", "plot", "patrol", "--set", travel, "--as", "svg").returncode == 0
    picture = Path("patrol-curve.svg").read_text()
    assert all(words in picture for words in ("through 20 waypoints", "axis", "the curve at 10 s", "Travel"))


def test_a_refused_loop_is_drawn_with_its_reason(cli):
    twice = f"curve.waypoints={2 * [[2, 1, 1], [-2, 1, 1], [-2, -1, 1], [2, -1, 1]]}"
    result = cli("swarm-env", "plot", "patrol", "--set", twice, "--as", "svg")
    assert (result.returncode, result.stdout) == (2, "Wrote patrol-curve.svg\n")
    assert "more than once" in " ".join(result.stderr.split())
    assert "more than once" in Path("patrol-curve.svg").read_text()


def test_a_waypoint_file_is_previewed_with_its_warnings(cli):
    Path("bow.txt").write_text("# x y\n2 1\n-2 -1\n-2 1\n2 -1\n")
    settings = ("--set", "curve.corner_radius=0.4", "--set", "drones=2")
    assert cli("swarm-env", "plot", "bow.txt", *settings, "--as", "svg").returncode == 0
    picture = Path("bow-curve.svg").read_text()
    assert all(words in picture for words in ("straight legs", "crosses itself", "on the floor"))
