import csv
import dataclasses
import io
import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from swarm_env import load_run
from swarm_env.errors import FormatError

SAMPLE = Path(__file__).with_name("run_v1")
ROWS = list(csv.reader(io.StringIO((SAMPLE / "trajectory.csv").read_text())))


def changed(folder, content=None, **header):
    shutil.copytree(SAMPLE, folder, dirs_exist_ok=True)
    (folder / "run.json").write_text(json.dumps(json.loads((SAMPLE / "run.json").read_text()) | header))
    if content is not None:
        (folder / "trajectory.csv").write_bytes(content)
    return folder


def saved(rows, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def numbers(run):
    return run.time, run.status, run.position, run.velocity, run.setpoint, run.reward, dict(run.telemetry)


def test_the_version_1_sample_opens_whole():
    run = load_run(SAMPLE)
    assert (run.scenario.name, run.policy, run.backend, run.seed) == (
        "sample",
        "paper",
        "double-integrator",
        3,
    )
    assert (run.scenario.curve.radius, run.scenario.vehicle.drag, len(run.scenario.events)) == (3.0, 0.012, 2)
    stored = json.loads((SAMPLE / "run.json").read_text())["metrics"]
    assert dataclasses.asdict(run.metrics).items() >= {**stored, "success": False}.items()
    columns = [run.status, run.position, run.velocity, run.setpoint, run.reward, run.telemetry["speed_m_s"]]
    np.testing.assert_array_equal(np.dstack(columns).reshape(21, -1), np.array(ROWS[1:], dtype=float)[:, 2:])


RESAVED = {
    "a byte order mark and CRLF": saved(ROWS, "utf-8-sig"),
    "UTF-16 with tabs": saved(ROWS, "utf-16", delimiter="\t"),
    "all quoted": saved(ROWS, quoting=csv.QUOTE_ALL),
    "decimal commas": saved([[cell.replace(".", ",") for cell in row] for row in ROWS], delimiter=";"),
    "sorted another way": saved([ROWS[0], *random.Random(0).sample(ROWS[1:], len(ROWS) - 1)]),
    "columns moved": saved([row[::-1] for row in ROWS]),
    "empty rows and columns": saved([[*row, "", ""] for row in [*ROWS, [""] * 14]]),
    "a column of notes": saved([[*row, "fine" if index else "note"] for index, row in enumerate(ROWS)]),
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_trajectory_that_a_spreadsheet_saved_reads_the_same(tmp_path, name):
    np.testing.assert_equal(numbers(load_run(changed(tmp_path, RESAVED[name]))), numbers(load_run(SAMPLE)))


@given(st.integers(0, (SAMPLE / "trajectory.csv").stat().st_size))
@example((SAMPLE / "trajectory.csv").stat().st_size - 1)
@example((SAMPLE / "trajectory.csv").stat().st_size - 2)
def test_a_run_that_was_killed_at_any_byte_opens_with_its_whole_steps(tmp_path, size):
    whole = (SAMPLE / "trajectory.csv").read_bytes()
    folder = changed(tmp_path, whole[:size], complete=False, metrics=None)
    samples = (whole[: size + 1].count(b"\n") - 1) // 3
    if samples < 1:
        with pytest.raises(FormatError):
            load_run(folder)
    else:
        np.testing.assert_array_equal(load_run(folder).position, load_run(SAMPLE).position[:samples])


def test_metrics_that_were_never_stored_are_worked_out(tmp_path):
    found, stored = load_run(changed(tmp_path, metrics=None)).metrics, load_run(SAMPLE).metrics
    assert dataclasses.asdict(found) == pytest.approx(dataclasses.asdict(stored), abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "header", "cause"),
    [
        (ROWS, {"format_version": 2}, "version 2.*Upgrade"),
        (ROWS, {"seed": "three"}, "seed"),
        (ROWS[:-3], {}, "no row for drone 0 at time 0.6"),
        (ROWS[:5] + ROWS[6:], {}, "no row for drone 1 at time 0.1"),
        ([*ROWS, ROWS[4]], {}, "two rows for drone 0 at time 0.1"),
        ([row[:3] + row[4:] for row in ROWS], {}, "no column named x"),
        ([*ROWS[:2], [*ROWS[2][:3], "#VALUE!", *ROWS[2][4:]], *ROWS[3:]], {}, "line 3, column x"),
        ([*ROWS[:2], ["0.0", "7", *ROWS[2][2:]], *ROWS[3:]], {}, "7 is no drone"),
        ([ROWS[0], *([*row[:-1], f"{row[-1]} m/s"] for row in ROWS[1:])], {}, "line 2, column speed_m_s"),
    ],
)
def test_damage_is_named(tmp_path, rows, header, cause):
    with pytest.raises(FormatError, match=cause):
        load_run(changed(tmp_path, saved(rows), **header))
