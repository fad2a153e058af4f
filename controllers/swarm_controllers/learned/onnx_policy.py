"""Flying a network that was exported to ONNX, through ONNX Runtime."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_controllers.learned.file_views import HOW_TO_NAME_A_VIEW, choose_view
from swarm_controllers.learned.onnx_network import Arrays, OnnxNetwork
from swarm_env import PolicyContext, ViewPolicy, columns
from swarm_env.errors import FormatError, InputError
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.support.names import unknown_name
from swarm_env.task.view import ViewLike

_ACTION_NAMES = ("action", "actions")
_FEATURE_NAMES = re.compile(r"obs|feature|^x$|^input$", re.IGNORECASE)
_BEFORE_OR_AFTER = re.compile(r"input|output|next|new|prev|last|old|out|in|[\W_]")
# An export that was traced on one row or two may work on just that many, so the trial takes more.
_TRIAL_ROWS = 5
# Enough that mixed rows change some choice of a discrete network, too.
_MIXING_ROWS = 64
# A row may round differently in another place of a batch, by up to about this much.
_ROUNDING = {np.float16: 1e-2, np.float32: 1e-4, np.float64: 1e-4}
_MIXES = (
    "mixes rows: a drone's action depends on its place in the batch, or on the other drones. Weights for "
    "each agent do that, as do attention across agents, and a recurrent layer that takes drones for time. "
    "Export one shared network, with any state as input and output."
)
_NO_STATES = "a state must have the features' axes of rows, and fixed lengths otherwise. It takes"


class OnnxPolicy(ViewPolicy):
    """Flies an ONNX file. `output` names the one that holds the actions, where that is not plain."""

    def __init__(
        self, context: PolicyContext, path: Path, view: ViewLike | None = None, output: str | None = None
    ) -> None:
        self._network = network = OnnxNetwork(path)
        super().__init__(context, choose_view(path, network.metadata.get("view"), view))
        self._states: Arrays = {}
        shape = self.observation_space.shape
        named = [name for name in network.inputs if _FEATURE_NAMES.search(name)]
        candidates = named or list(network.inputs)
        fitting = [name for name in candidates if network.leading_axes(name, shape) is not None]
        if not fitting:
            sizes = tuple("rows" if size is None else size for size in network.inputs[candidates[0]])
            raise FormatError(
                f"{path} takes features shaped {sizes}, but the view gives {('rows', *shape)}. "
                f"{HOW_TO_NAME_A_VIEW}"
            )
        self._features = fitting[0]
        self._choose_layout(output)

    def start(self, rows: int) -> None:
        self._states = {name: np.zeros((rows, *self._layout[name].row_shape)) for name in self._successors}

    def compute(self, observations: Floats32) -> Floats:
        setpoints = super().compute(observations)
        # So a drone that joins begins as one that starts.
        for state in self._states.values():
            state[observations[:, columns.ACTIVE] <= 0.5] = 0.0
        return setpoints

    def forward(self, features: NDArray[Any]) -> NDArray[Any]:
        if self._successors and {len(state) for state in self._states.values()} != {len(features)}:
            self.start(len(features))
        self._states = self._run({self._features: features, **self._states})
        return self._states.pop(self._features)

    def _run(self, given: Arrays) -> Arrays:
        """For each input, by row, what follows from it: the actions, or the next state."""
        outputs = {self._features: self._output, **self._successors}
        given = {name: given[name].reshape(-1, *place.row_shape) for name, place in self._layout.items()}
        runs = [each[2] for each in self._network.blocks(self._layout, given, list(outputs.values()))]
        parts = {self._features: [run[self._output].reshape(-1, *self._action_shape) for run in runs]}
        for name, output in self._successors.items():
            parts[name] = [self._layout[name].unpack(run[output]) for run in runs]
        return {name: np.concatenate(each)[: len(given[name])] for name, each in parts.items()}

    def _choose_layout(self, output: str | None) -> None:
        """The first that runs, and keeps drones apart."""
        path, refusals, mixed_axes = self._network.path, [], 0
        for layout in self._network.layouts(self._features, self.observation_space.shape):
            self._layout, place = layout, layout[self._features]
            # An axis along which drones were seen to mix must not pass as that of time.
            if place.stop - place.first < mixed_axes:
                break
            try:
                self._choose_outputs(output)
                if not self._mixes_rows():
                    return
                mixed_axes = place.stop - place.first
            except InputError as refusal:
                refusals.append(refusal)
        if mixed_axes:
            raise FormatError(f"{path} {_MIXES}")
        if not refusals:
            raise FormatError(f"{path}: {_NO_STATES} {self._network.inputs}")
        # A layout that ran says more than one that did not.
        raise min(refusals, key=lambda refusal: "ONNX Runtime says" in str(refusal))

    def _trial(self, rows: int, seed: int) -> Arrays:
        """Inputs of all sizes up to 1, so that not every output saturates."""
        dice, space = np.random.default_rng(seed), self.observation_space
        trial = {}
        for name, place in self._layout.items():
            values = dice.uniform(-1.0, 1.0, (rows, *place.row_shape))
            trial[name] = (values.T * dice.uniform(size=rows) ** 2).T
        features = np.clip(0.0, space.low, space.high) + trial[self._features].reshape(rows, *space.shape)
        features = np.clip(features, space.low, space.high).reshape(trial[self._features].shape)
        return trial | {self._features: features}

    def _choose_outputs(self, given: str | None) -> None:
        path, outputs = self._network.path, self._network.outputs
        if given is not None and str(given) not in outputs:
            raise InputError(f"{path}: {unknown_name('output', given, outputs)}")
        block, feed, results = next(self._network.blocks(self._layout, self._trial(_TRIAL_ROWS, 0), outputs))
        states = [name for name in feed if name != self._features]
        by_name = _paired_by_name(states, {name: results[name].shape for name in outputs}, feed)
        named = [str(given)] if given is not None else [n for n in outputs if n.lower() in _ACTION_NAMES]
        candidates = named or [name for name in outputs if name not in by_name.values()]
        lead = feed[self._features].shape[: -len(self.observation_space.shape)]
        fitting = {
            name: shape
            for name in candidates
            for shape in self._checked_view.actions.shapes
            if _has_rows(results[name].shape, lead, shape)
        }
        if len(fitting) > 1:
            raise InputError(
                f"{path} has several outputs that could be the actions: {', '.join(fitting)}. Export one as "
                "'actions', or choose with --set policy.checkpoint.output=NAME, or output= in make_policy."
            )
        if not fitting:
            found = ", ".join(f"{name} shaped {results[name].shape}" for name in candidates)
            raise FormatError(
                f"for {math.prod(block)} rows {path} gives {found}, but the view takes actions shaped "
                f"{(*lead, *self._checked_view.actions.shape)}. Export the action itself, not its "
                f"distribution's parameters. {HOW_TO_NAME_A_VIEW}"
            )
        ((self._output, self._action_shape),) = fitting.items()
        self._successors = by_name or self._paired_in_order(states, feed, results)

    def _paired_in_order(self, states: list[str], feed: Arrays, results: Arrays) -> dict[str, str]:
        pairs: dict[str, str] = {}
        for shape in {feed[name].shape for name in states}:
            before = [name for name in states if feed[name].shape == shape]
            after = [name for name in results if name != self._output and results[name].shape == shape]
            if len(before) != len(after):
                raise FormatError(
                    f"{self._network.path} must have one input, the features, besides states that it also "
                    f"returns. But {before} are shaped {shape}, and so are the outputs {after}. Name each "
                    "state NAME, and its output NAME_out."
                )
            pairs |= zip(before, after, strict=True)
        return pairs

    def _mixes_rows(self) -> bool:
        """Each row must give the same in another place, and in other company."""
        path, trial, others = self._network.path, self._trial(_MIXING_ROWS, 0), self._trial(_MIXING_ROWS, 1)
        results, tolerance = self._run(trial), max(_ROUNDING[each] for each in self._network.types.values())

        def agree(changed: Arrays, now: Any, before: Any) -> bool:
            return all(
                np.allclose(values[now], results[name][before], tolerance, tolerance, equal_nan=True)
                for name, values in self._run(changed).items()
            )

        if not agree(trial, ..., ...):
            warnings.warn(
                f"{path} samples its actions, so no flight will repeat, and it cannot be checked for mixing "
                "drones. Export its deterministic action.",
                stacklevel=4,
            )
            return False
        order = np.random.default_rng(0).permutation(_MIXING_ROWS)
        kept = order[: _MIXING_ROWS // 2]
        for name in trial:
            others[name][kept] = trial[name][kept]
        shuffled, first = ({name: trial[name][rows] for name in trial} for rows in (order, order[:1]))
        return not (
            agree(shuffled, ..., order) and agree(others, kept, kept) and agree(first, ..., order[:1])
        )


def _has_rows(found: tuple[int, ...], lead: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether an output has a `shape` for each row. An export may have squeezed out leading axes of 1."""
    count = len(found) - len(shape)
    rows = [size for size in found[:count] if size != 1]
    return 0 <= count <= len(lead) and found[count:] == shape and rows == [size for size in lead if size != 1]


def _paired_by_name(states: list[str], outputs: dict[str, tuple[int, ...]], feed: Arrays) -> dict[str, str]:
    """`h` with `h_out` or `next_h`, or else `h0` with `hn`. It is empty unless every state has one output."""
    for ending in ("$", "(?<=.)[01nt]$"):
        stems = {n: re.sub(ending, "", _BEFORE_OR_AFTER.sub("", n.lower())) for n in (*states, *outputs)}
        pairs = [
            (state, name)
            for state in states
            for name, shape in outputs.items()
            if stems[name] == stems[state] != "" and shape == feed[state].shape
        ]
        if len(pairs) == len(dict(pairs)) == len({name for _, name in pairs}) == len(states):
            return dict(pairs)
    return {}
