"""Infos as one dict for each drone, which is much of the cost of a step in the forms that need them."""

from collections.abc import Sequence
from typing import Any

from swarm_env.task.layout import INFO_KEYS


def info_dicts(keys: Sequence[str], columns: Sequence[Sequence[Any]]) -> list[dict[str, Any]]:
    """`keys` begin with `INFO_KEYS`. A list for each key, not each drone, spares the garbage collector."""
    a, b, c, d, e, f, g, h = INFO_KEYS
    usual = len(INFO_KEYS)
    # Spelled out, this takes a third of the time of dict(zip(...)).
    infos = [
        {a: s, b: t, c: u, d: v, e: w, f: x, g: y, h: z}
        for s, t, u, v, w, x, y, z in zip(*columns[:usual])  # noqa: B905 - a keyword costs a microsecond
    ]
    for index in range(usual, len(keys)):
        for info, value in zip(infos, columns[index], strict=True):
            info[keys[index]] = value
    return infos
