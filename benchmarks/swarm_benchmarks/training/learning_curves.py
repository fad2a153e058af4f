"""Learning curves, as data and as a picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from swarm_controllers.learned.archive import FORMAT_VERSION
from swarm_env.files.text import write_atomically
from swarm_env.support.arrays import Floats

COLUMNS = (
    "steps",
    "wall_seconds",
    "cpu_seconds",
    "episode_return",
    "collision_share",
    "action_std",
    "approx_kl",
    "value_loss",
)
"""A curve has one row for each iteration."""

_CHARTS = {
    "episode_return": "Return of a training episode",
    "collision_share": "Share of episodes with a collision",
}


def write_curve(path: Path, curve: Floats) -> None:
    rows = (
        f"{FORMAT_VERSION},{row[0]:.0f},{','.join(f'{value:.5g}' for value in row[1:])}\n" for row in curve
    )
    write_atomically(path, f"format_version,{','.join(COLUMNS)}\n{''.join(rows)}")


def plot_curves(path: Path, groups: Mapping[str, Sequence[Floats]]) -> None:
    """One colour for each named group of curves."""
    from swarm_env.viz import style

    with style.figure(9.0, 3.4, dpi=100.0) as figure:
        for axes, (column, title) in zip(figure.subplots(1, 2), _CHARTS.items(), strict=True):
            for color, (name, curves) in zip(style.PALETTE, groups.items(), strict=False):
                for index, curve in enumerate(curves):
                    label = None if index else style.one_line(name)
                    values, marker = curve[:, COLUMNS.index(column)], "." if len(curve) < 10 else None
                    axes.plot(
                        curve[:, 0] / 1e6, values, color=color, label=label, marker=marker, linewidth=0.9
                    )
            axes.set(title=title, xlabel="million drone-steps", xlim=(0.0, None), ylim=(0.0, None))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        style.save(figure, path)
