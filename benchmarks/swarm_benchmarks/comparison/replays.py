"""The command that flies each failed episode of a sweep again."""

import json
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swarm_benchmarks.comparison.plan import TUNED_PAPER
from swarm_benchmarks.comparison.sweep import Entry
from swarm_benchmarks.results import FORMAT_VERSION

FILE = "replays.txt"
# What a terminal shows at a glance.
_MOST_SHOWN = 12


class Replay(NamedTuple):
    contender: str
    causes: tuple[str, ...]
    command: str

    def __str__(self) -> str:
        """Two lines, which a shell can run."""
        return f"# {' '.join(self.contender.split())}: {', '.join(self.causes)}\n{self.command}"


def replays(entries: Sequence[Entry]) -> Iterator[Replay]:
    for entry in entries:
        for seed, episode in zip(entry.seeds, entry.result.episodes, strict=False):
            if episode["failures"]:
                yield Replay(entry.contender, tuple(episode["failures"]), _command(entry, seed))


def as_file(found: Sequence[Replay]) -> str:
    heading = f"# format_version {FORMAT_VERSION}. Run these in the folder in which the sweep was started."
    return "".join(f"{each}\n" for each in (heading, *found))


def selection(found: Sequence[Replay], ranking: Sequence[str]) -> list[Replay]:
    """All of a few. Of many, the policies take turns from the best down, and each shows new causes first."""
    alike, turns = Counter[object](), Counter[str]()

    def repeats(replay: Replay) -> int:
        alike[replay.contender, replay.causes] += 1
        return alike[replay.contender, replay.causes]

    def turn(replay: Replay) -> tuple[int, int]:
        turns[replay.contender] += 1
        return turns[replay.contender], ranking.index(replay.contender)

    shown = sorted(sorted(found, key=repeats), key=turn)[:_MOST_SHOWN]
    return sorted(shown, key=lambda replay: ranking.index(replay.contender))


def _command(entry: Entry, seed: int) -> str:
    """`run` switches the radio on for a policy that needs it, as the sweep did."""
    case, policy = entry.case, "paper" if entry.run == TUNED_PAPER else entry.run
    scenario = f"{case.lab_kind}-{seed}" if case.lab_kind else case.source
    tuned = [f"policy.{policy}.{name}={json.dumps(value)}" for name, value in entry.parameters.items()]
    words = ["swarm-env", "run", f"./{scenario}" if scenario.startswith("-") else scenario]
    words += ["--policy", policy, "--backend", case.backend, "--seed", str(seed)]
    return shlex.join([*words, *(word for each in (*case.settings, *tuned) for word in ("--set", each))])
