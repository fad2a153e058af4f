"""The keys of a scenario that change what a network's inputs mean, and what they were in its training."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from swarm_env import PolicyContext
from swarm_env.scenarios.hard_lab_generator import LEAST_RANGE


def differences(
    metadata: Mapping[str, Any], context: PolicyContext, *, nearby: bool = True, radio: bool = True
) -> list[str]:
    """Each key that is not as in training, as "KEY = then, but flies now".

    `nearby` and `radio` say whether the view may read those columns. A header that is silent, as one that
    was written by hand, differs in nothing.
    """
    more = metadata.get("more_scenario_data")
    stored = [metadata.get("scenario_data"), *(more if isinstance(more, list) else ())]
    try:
        trained = [_keys_of(each) for each in stored]
    except (LookupError, TypeError, ValueError, AttributeError):
        return []
    flown = _keys_of(
        {"dt": context.dt, "sensing": dict(context.sensing), "radio": context.radio and dict(context.radio)}
    )
    keys = ["dt"]
    # Columns that were not there in training cannot have been learned from, so they may be added.
    if nearby and any(each["sensing.nearby"] for each in trained):
        keys += ["sensing.nearby", "sensing.range"]
    found = []
    if radio and any("radio.slots" in each for each in trained):
        keys += ["radio.slots", "radio.range", "radio.timeout"]
        if context.radio is None and all("radio.slots" in each for each in trained):
            found.append("a [radio] table, but flies without one")
    return [*_outside(keys, trained, flown, _range_was_drawn(metadata)), *found]


def _keys_of(scenario: Any) -> dict[str, float]:
    sensing, radio = scenario.get("sensing", {}), scenario.get("radio")
    keys = {"dt": scenario["dt"], "sensing.nearby": sensing.get("nearby", 0)}
    if keys["sensing.nearby"]:
        keys["sensing.range"] = sensing.get("range") or math.inf
    if radio is not None:
        keys |= {f"radio.{key}": radio[key] for key in ("slots", "timeout")}
        keys["radio.range"] = radio.get("range") or math.inf
    return {key: float(value) for key, value in keys.items()}


def _range_was_drawn(metadata: Mapping[str, Any]) -> bool:
    """A run across labs stores only its first few. What `--set` gave is the same in all the others."""
    options = metadata.get("options")
    if not (isinstance(options, dict) and options.get("labs")):
        return False
    settings = [
        each
        for key in ("settings", "suites")
        for text in options.get(key) or ()
        for each in str(text).split("+")
    ]
    return not any(each.lstrip().startswith("radio") and "range" in each for each in settings)


def _outside(
    keys: list[str], trained: list[dict[str, float]], flown: dict[str, float], range_drawn: bool
) -> Iterator[str]:
    for key in (key for key in keys if key in flown):
        values = [each[key] for each in trained if key in each]
        low, high = min(values), max(values)
        # In the small swarms among those labs every drone hears all others, as with any longer range.
        if key == "radio.range" and range_drawn and math.isfinite(low):
            low, high = min(low, LEAST_RANGE), math.inf
        if not low <= flown[key] <= high:
            then = f"= {_show(low)}" if low == high else f"from {_show(low)} to {_show(high)}"
            yield f"{key} {then}, but flies {_show(flown[key])}"


def _show(value: float) -> str:
    return f"{value:g}" if math.isfinite(value) else "unlimited"
