"""The replay page, in headless Chromium with the network off."""

import shutil

import numpy as np
import pytest

from swarm_env.viz.page import save_page

pytestmark = pytest.mark.xdist_group("browser")

HOSTILE = '</script><img src=x onerror="window.injected=1"> $title'
TRAVEL = {"travel": [[0, 0, 0, 0], [3, 0.6, 0, 0.3]]}
SPACES = "[...document.querySelectorAll('.space')]"
# Chromium would otherwise call its maker's servers.
QUIET = ["--disable-quic", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]


@pytest.fixture(scope="module")
def runs(stored):
    joining = {"drones": 4, "events": [{"time": 2.0, "join": 1}]}
    return [
        stored(duration=4.0, name=HOSTILE, description=HOSTILE, **joining),
        stored(duration=3.0, curve=TRAVEL, radio={"slots": 2}),
    ]


@pytest.fixture(scope="module")
def page(runs, tmp_path_factory):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    path = tmp_path_factory.mktemp("page") / "page.html"
    save_page(runs, path)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(offline=True, viewport={"width": 1300, "height": 800})
        page.set_default_timeout(120_000)
        troubles = []
        page.on("pageerror", troubles.append)
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("request", lambda request: request.url != path.as_uri() and troubles.append(request.url))
        page.goto(path.as_uri())
        shown(page, 0.0)
        yield page
        browser.close()
    assert troubles == []


def shown(page, seconds):
    page.locator("#clock").get_by_text(f"{seconds:.1f} s", exact=True).wait_for()


def drawn_drones(page):
    """(drones, 3) for each run."""
    traces = page.evaluate(f"{SPACES}.map(({{data}}) => [data[1].x, data[1].y, data[1].z])")
    return [np.transpose(trace) for trace in traces]


def test_names_stay_text_and_the_metrics_are_there(page, runs):
    assert page.locator("h1").all_text_contents() == [HOSTILE, "paper-flight"]
    assert page.title().startswith("</script><img")
    assert (page.evaluate("window.injected"), page.locator("img").count()) == (None, 0)
    assert page.locator("dd").all_text_contents() == [
        v for run in runs for v in run.metrics.describe().values()
    ]
    assert page.locator(".chart .scatterlayer").count() == 2 * 5 + 1


def test_the_page_says_what_was_missed_and_shows_the_faults(page, runs):
    causes = [f"{cause}:" for run in runs for cause in run.metrics.failures]
    assert causes and page.locator(".misses b").all_text_contents() == causes
    assert page.locator("dd.missed").count() == page.locator("h2.missed").count() == len(causes)
    assert page.locator(".faults li").all_text_contents() == [
        "events: drone_4 joins at 2 s",
        "radio: 2 slots",
    ]


@pytest.mark.parametrize("sample", [10, 25, 40])
def test_scrubbing_puts_the_drones_of_both_runs_where_they_were(page, runs, sample):
    page.locator("#scrub").fill(str(sample))
    shown(page, sample / 10)
    for drawn, run in zip(drawn_drones(page), runs, strict=True):
        last = min(sample, len(run.time) - 1)
        np.testing.assert_allclose(drawn, run.position[last, run.active[last]], atol=1e-4)


def test_a_travelling_curve_is_drawn_where_it_was(page, runs):
    page.locator("#scrub").fill("15")
    shown(page, 1.5)
    drawn = page.evaluate(f"{SPACES}.map(({{data}}) => [data[3].x[0], data[3].y[0], data[3].z[0]])")
    start = runs[0].scenario.curve.point(0.0)
    np.testing.assert_allclose(drawn, start + np.array([[0, 0, 0], [0.3, 0, 0.15]]), atol=1e-4)


def test_it_plays_to_the_end(page):
    page.locator("#scrub").fill("35")
    shown(page, 3.5)
    page.locator("#play").click()
    shown(page, 4.0)
    assert page.locator("#play").text_content() == "Play"


def test_dragging_turns_both_views_and_scrubbing_keeps_the_turn(page):
    def eyes():
        return page.evaluate(f"{SPACES}.map((space) => space._fullLayout.scene._scene.getCamera().eye.x)")

    before, box = eyes(), page.locator(".space").first.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    for shift in 30, 60, 90, 120, 121, 122:
        page.mouse.move(x + shift, y)
        # Plotly's camera follows the mouse only as frames are drawn.
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.mouse.up()
    for sample in 5, 6:
        page.locator("#scrub").fill(str(sample))
        shown(page, sample / 10)
    first, second = eyes()
    assert abs(first - before[0]) > 0.3
    assert second == pytest.approx(first, abs=0.01)


def test_a_minute_of_50_drones_is_under_10_mb(stored, tmp_path):
    save_page([stored("paper-50")], tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 10e6


def test_a_line_runs_half_of_the_way_to_each_drone_that_is_heard(page, runs):
    page.locator("#scrub").fill("15")
    shown(page, 1.5)
    lines = page.evaluate(f"['x', 'y', 'z'].map((axis) => {SPACES}[1].data.at(-1)[axis])")
    lines = np.array(lines, dtype=float).T.reshape(5, 2, 3, 3)
    position = runs[1].position[15]
    assert np.abs(lines[:, :, 0] - position[:, None]).max() < 1e-5
    assert np.abs(2.0 * lines[:, :, 1] - position[:, None] - position[runs[1].heard[15]]).max() < 1e-5
