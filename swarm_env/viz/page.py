"""One HTML file that replays runs and needs nothing else. `web/` holds its markup, look and script."""

import base64
import html
import json
import math
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly.offline import get_plotlyjs

from swarm_env.backends.base import CRASHED, LOST
from swarm_env.files.text import write_atomically
from swarm_env.records import explaining
from swarm_env.records.reading import Run
from swarm_env.scenarios.roster import agent_name
from swarm_env.support.arrays import Floats
from swarm_env.task.metrics import SETTLED_SHARE
from swarm_env.viz import charts, dial, hearing, stage, style
from swarm_env.viz.ring import phases_of, ring_of
from swarm_env.viz.track import trail_seconds

# These bound a page's size: larger runs are replayed at fewer samples, and their charts are thinned.
_REPLAY_POINTS = 80_000
_FEWEST_REPLAY_SAMPLES = 20
_CHART_POINTS = 60_000
_LINE_POINTS = 6_000


def save_page(runs: Sequence[Run], path: Path, drone: int | None = None) -> None:
    """Runs stand side by side, with one clock, one camera, and the same scales on their charts."""
    extents = stage.extents_of_runs(runs)
    data = {
        "runs": [_describe(run, extent, drone) for run, extent in zip(runs, extents, strict=True)],
        "settledShare": SETTLED_SHARE,
        "colors": {
            "ink": style.INK,
            "muted": style.MUTED,
            "faint": style.FAINT,
            "pane": style.PANE,
            "alarm": style.ALARM,
            "shadow": stage.SHADOW,
            "heard": hearing.COLOR,
            "even": dial.EVEN,
            "uneven": dial.UNEVEN,
        },
    }
    web = resources.files(__package__) / "web"
    scripts = [(web / f"{name}.js").read_text("utf-8") for name in ("replay", "charts", "page")]
    page = Template((web / "page.html").read_text("utf-8")).substitute(
        title=html.escape(" | ".join(style.one_line(run.scenario.name) for run in runs)),
        look=(web / "page.css").read_text("utf-8"),
        # With no "<" in it, nothing in a user's name can end the element that holds the data.
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script="\n".join(scripts),
    )
    write_atomically(path, page)


def _describe(run: Run, extent: stage.Extent, drone: int | None) -> dict[str, Any]:
    colors = style.drone_colors(run.scenario.roster_size)
    shown = [_chart(run, chart, colors) for chart in charts.swarm_charts(run)]
    shown.append(_position_chart(run, charts.choose_drone(run, drone)))
    shown += [_chart(run, chart, colors) for chart in charts.telemetry_charts(run)]
    return {
        "name": style.one_line(run.scenario.name, 120),
        "caption": charts.caption(run),
        "metrics": run.metrics.describe(),
        "missed": explaining.missed_figures(run.metrics),
        "misses": explaining.misses(run.metrics, run.scenario, run.incidents),
        "faults": explaining.faults(run.scenario),
        "duration": float(run.time[-1]),
        "dt": run.scenario.dt,
        "colors": colors,
        "replay": _replay(run, extent),
        "charts": shown,
        "happenings": [
            {"time": float(run.time[each.sample]), "label": each.label, "bad": each.bad}
            for each in charts.happenings(run)
        ],
        "settings": json.dumps(
            {"scenario": run.scenario.as_data(), "versions": dict(run.versions)},
            indent=2,
            ensure_ascii=False,
            default=str,
        ),
    }


def _replay(run: Run, extent: stage.Extent) -> dict[str, Any]:
    samples, drones = run.status.shape
    stride = math.ceil(samples / max(_REPLAY_POINTS // drones, _FEWEST_REPLAY_SAMPLES))
    kept = np.union1d(np.arange(0, samples, stride), [samples - 1])
    curve = run.scenario.curve
    ring = ring_of(curve, phases_of(run)[kept])
    # A straight line between samples far apart on the curve would show a path that nobody flew.
    smooth = stride == 1 or stride * run.scenario.dt * abs(curve.rate) < 0.35
    return {
        "stride": stride,
        "time": run.time[kept].tolist(),
        "position": _packed(run.position[kept]),
        "phase": _packed(ring.phase),
        "gap": _packed(ring.gap),
        "heard": _packed(hearing.shown(run)[kept]),
        "heardLegend": hearing.legend(run),
        "downAt": [
            float(run.time[down.argmax()]) if down.any() else None
            for down in np.isin(run.status, (CRASHED, LOST)).T
        ],
        "smooth": smooth,
        "trail": trail_seconds(run.scenario) if smooth else 0.0,
        "direction": math.copysign(1.0, curve.rate),
        "curve": curve.point(stage.AROUND).T.round(5).tolist(),
        "center": curve.center,
        "travel": None if curve.travel is None else curve.displacement(run.time[kept]).round(5).tolist(),
        "low": extent.low.tolist(),
        "high": extent.high.tolist(),
        "markerSize": math.sqrt(stage.marker_area(drones)),
    }


def _chart(run: Run, chart: charts.Chart, colors: list[str]) -> dict[str, Any]:
    head = {"title": chart.title, "unit": chart.unit, "missed": chart.missed, "span": chart.span}
    if np.isnan(chart.values).all():
        return {**head, "lines": [], "whyEmpty": chart.why_empty}
    if len(colors) > charts.MOST_LINES:
        least, median, largest = charts.spread(chart.values)
        columns, color = [least, largest, median], style.PALETTE[0]
        lines = [
            {"name": "least", "color": color, "width": 0.0},
            {"name": "all drones", "color": color, "width": 0.0, "band": True, "keyed": True},
            {"name": "median", "color": color, "width": 1.6, "keyed": True},
        ]
    else:
        columns, few = list(chart.values.T), len(colors) <= len(style.PALETTE)
        lines = [
            {"name": agent_name(drone), "color": color, "width": 1.6 if few else 0.7}
            for drone, color in enumerate(colors)
        ]
    for guide in chart.guides:
        columns.append(guide.values)
        look = {"color": guide.color, "width": 1.4, "dashed": guide.dashed, "keyed": bool(guide.label)}
        lines.append({"name": guide.label or lines[-1]["name"], **look})
    return {**head, **_with_values(run, lines, np.column_stack(columns))}


def _position_chart(run: Run, drone: int) -> dict[str, Any]:
    lines = [
        {"name": name, "color": color, "width": 1.6, "keyed": True}
        for name, color in zip("xyz", style.PALETTE, strict=False)
    ]
    flown = np.where(run.active[:, drone, None], run.position[:, drone], math.nan)
    described = _with_values(run, lines, flown)
    return {"title": f"Position of {agent_name(drone)}", "row": "position", "unit": "metres", **described}


def _with_values(run: Run, lines: Sequence[dict[str, Any]], values: Floats) -> dict[str, Any]:
    time, values = thin(run.time, values, min(_CHART_POINTS // len(lines), _LINE_POINTS))
    return {
        "time": time.round(6).tolist(),
        "lines": [{**line, "values": _packed(column)} for line, column in zip(lines, values.T, strict=True)],
    }


def thin(time: Floats, values: Floats, most: int) -> tuple[Floats, Floats]:
    """At most `most` samples of values (samples, lines), which keep the peaks and dips of every line."""
    if len(time) <= most:
        return time, values
    firsts = np.linspace(0, len(time), most // 2, endpoint=False).astype(np.int64)
    lasts = np.append(firsts[1:], len(time)) - 1
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    falling = values[lasts] < values[firsts]
    pairs = np.stack([np.where(falling, high, low), np.where(falling, low, high)], axis=1)
    return np.column_stack([time[firsts], time[lasts]]).ravel(), pairs.reshape(-1, values.shape[1])


def _packed(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()
