"""What a table's header and remarks say: which column is which, and in what unit."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


METRES = _spellings(
    {
        "m metre metres meter meters": 1.0,
        "dm": 0.1,
        "cm centimetre centimetres centimeter centimeters": 0.01,
        "mm millimetre millimetres millimeter millimeters": 0.001,
        "km kilometres kilometers": 1000.0,
        "ft foot feet": 0.3048,
        "inch inches": 0.0254,
    }
)
SECONDS = _spellings(
    {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisecond milliseconds": 1e-3,
        "us µs μs usec usecs micros microsecond microseconds": 1e-6,
        "ns nsec nsecs nanosecond nanoseconds": 1e-9,
        "min minute minutes": 60.0,
    }
)
# Taken for part of a name, these would pass as metres.
_REFUSED_UNITS = {"in", "yd", "yards", "mi", "miles", "um", "pixel", "pixels", "deg", "degrees"}
_USUAL = {"si", "metric"}
_UNITS = {*METRES, *SECONDS, *_REFUSED_UNITS}

_TIMES = ("t", "time", "timestamp", "stamp", "elapsed", "elapsedtime", "seconds")
_HEIGHTS = ("height", "altitude", "alt", "elevation", "h", "up")
# Words that stand beside an axis, as in `pos.x`, `x_ref` and `vx`.
_POSITION = {"p", "t", "pos", "position", "translation", "location", "coord", "point", "state", "mocap"}
_SETPOINT = {"setpoint", "sp", "ref", "reference", "des", "desired", "cmd", "target", "ctrltarget"}
_NO_PLACE = {
    *("d", "v", "a", "q", "w", "r", "vel", "velocity", "speed", "acc", "accel", "acceleration", "jerk"),
    *("quat", "quaternion", "orientation", "rot", "rotation", "omega", "gyro", "angular", "linear", "twist"),
    *("err", "error", "std", "var", "dot", "delta", "force", "torque", "mag"),
}
_JOINED = "|".join(_POSITION | _SETPOINT | _NO_PLACE)
_JOINED_AXIS = re.compile(rf"({_JOINED})([xyz])|([xyz])({_JOINED})")

MAP_NAMES = {"lat", "latitude", "lon", "lng", "long", "longitude", "easting", "northing"}
COLUMN_WORDS = {
    *("x", "y", "z", "dx", "dy", "dz", "north", "east", "down", "yaw", "theta", "heading", "speed", "v"),
    *_TIMES,
    *_HEIGHTS[:3],
    *MAP_NAMES,
}
"""A remark that is made of these is a header, and no prose."""

# A remark of these words and a unit is about the table's own numbers.
_ABOUT_THE_TABLE = {
    *("unit", "units", "all", "are", "is", "in", "of", "the", "our", "and", "given", "measured", "data"),
    *("value", "values", "coordinates", "coords", "position", "positions", "length", "lengths", "distance"),
    *("distances", "dimensions", "points", "waypoints", "loop", "path", "track", "trajectory", "times"),
    *("x", "y", "z", "xyz", "dx", "dy", "dz", "timestamps", "everything", *_TIMES),
}


class Heading(NamedTuple):
    """One cell of a header. `words` are in lower case and without the unit, which may be empty."""

    place: int
    text: str
    words: tuple[str, ...]
    unit: str


def words_in(text: str) -> list[str]:
    """`stateEstimate.X1` is state, estimate, x and 1."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())


def name_columns(cells: Sequence[str]) -> dict[str, list[Heading]]:
    """The headings by name, and also as `t`, `x`, `setpointx` and so on where they mean that.

    A name is all words run together. It has several headings if nothing decides between them.
    """
    named: dict[str, list[Heading]] = defaultdict(list)
    families: dict[tuple[str, ...], dict[str, list[Heading]]] = defaultdict(lambda: defaultdict(list))
    for heading in map(_read_heading, range(len(cells)), cells):
        named["".join(heading.words)].append(heading)
        words = unjoined(heading.words)
        if len(axes := [word for word in words if word in ("x", "y", "z")]) == 1:
            families[tuple(word for word in words if word != axes[0])][axes[0]].append(heading)
    places = {words: axes for words, axes in families.items() if not _NO_PLACE.intersection(words)}
    whole = [words for words, axes in places.items() if {"x", "y"} <= axes.keys()]
    aims = [words for words in whole if _SETPOINT.intersection(words)]
    others = [words for words in whole if words not in aims]
    known = [words for words in others if not words] or [each for each in others if _POSITION & set(each)]
    meanings = {"t": next((named[name] for name in _TIMES if name in named), [])}
    for prefix, chosen in (("", known or others or aims), ("setpoint", aims if others else [])):
        for axis in "xyz":
            meanings[prefix + axis] = [each for words in chosen for each in places[words].get(axis, ())]
    # A height under another name must not be passed over, since z may be left out.
    strays = [each for words, axes in places.items() if words not in whole for each in axes.get("z", ())]
    strays += [each for found in named.values() for each in found if set(_HEIGHTS[:4]) & set(each.words)]
    heights = next((named[name] for name in _HEIGHTS if name in named), strays)
    meanings["z"] = meanings["z"] or heights
    return {**{name: found for name, found in meanings.items() if found}, **named}


def _read_heading(place: int, text: str) -> Heading:
    if bracket := re.fullmatch(r"(.+?)\s*[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]", text):
        return Heading(place, text, tuple(words_in(bracket[1])), bracket[2].lower())
    words = words_in(text)
    if len(words) > 1 and words[-1] in _UNITS:
        return Heading(place, text, tuple(word for word in words[:-1] if word != "in"), words[-1])
    return Heading(place, text, tuple(words), "")


def unjoined(words: Sequence[str]) -> list[str]:
    """With `posx` as pos and x."""
    parts = (joined.groups() if (joined := _JOINED_AXIS.fullmatch(word)) else [word] for word in words)
    return [part for each in parts for part in each if part]


def units_remarked(remark: str) -> list[tuple[str, bool]]:
    """The units that a title or a remark names, each with whether it is surely that of the table.

    That is so in `Units: mm` and `positions in mm`, but not in `marker size in mm`. Neither `2 mm` nor `mm/s`
    names one.
    """
    found = []
    plain = re.sub(r"\w+/(s|sec)\b|(?<!unit = )\d\s*[^\W\d]+|'s\b", " ", remark.lower())
    for clause in re.split(r"[,;.|\t]", plain):
        words = words_in(clause)
        rest = [word for word in words if word not in METRES and word not in SECONDS]
        labelled = re.search(r"\bunits?\s*[:=]", clause) and words[0] in _ABOUT_THE_TABLE
        sure = bool(labelled) or _ABOUT_THE_TABLE.issuperset(rest)
        if (alone := re.fullmatch(r"\W*units?\s*[:=]\s*(\w+)\W*", clause)) and alone[1] in set(rest) - _USUAL:
            found.append((alone[1], False))
        for before, word in zip(["", *words], words, strict=False):
            # Alone in prose, "second", "us" and "foot" are ordinary words.
            marked = before in ("in", "unit", "units") or re.search(rf"[(\[:=]\s*{word}\b", clause)
            if word not in rest and (sure or marked or word in ("mm", "cm")):
                found.append((word, sure))
            elif word in _REFUSED_UNITS - {"in", "deg", "degrees"} and marked:
                found.append((word, False))
    return found
