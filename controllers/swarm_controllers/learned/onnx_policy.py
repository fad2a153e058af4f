"""Flying a network that was exported to ONNX, through ONNX Runtime."""

import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from swarm_controllers.learned.file_views import HOW_TO_NAME_A_VIEW, choose_view
from swarm_env import PolicyContext, ViewPolicy
from swarm_env.errors import FormatError, InputError
from swarm_env.support.extras import require
from swarm_env.support.names import unknown_name
from swarm_env.task.view import ViewLike

_INPUT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_ACTION_NAMES = ("action", "actions")
# An export that was traced on one row or two may work on just that many, so the trial takes more.
_TRIAL_ROWS = 5
_ONLY_FATAL_LOGS = 4


class OnnxNetwork:
    """A model with one input. It runs on any number of rows, whatever batch size it was exported with."""

    def __init__(self, path: Path) -> None:
        self.path, self._session = path, _open(path)
        inputs = self._session.get_inputs()
        if len(inputs) != 1:
            raise FormatError(
                f"{path} must have one input, the features, not {[each.name for each in inputs]}. "
                "Fly a network with memory through a swarm_env.ViewPolicy."
            )
        self.input = inputs[0]
        if self.input.type not in _INPUT_TYPES:
            raise FormatError(f"{path} must take floating-point features, not {self.input.type}")
        self.outputs: list[str] = [each.name for each in self._session.get_outputs()]
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # It has no memory, and a session cannot be copied.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path.resolve(),)

    def takes(self, shape: tuple[int, ...]) -> bool:
        """Whether one row of features may have this shape."""
        sizes = self.input.shape
        if not sizes:
            return True  # the file does not say
        return len(sizes) - len(shape) in (0, 1) and all(
            size == wanted or not isinstance(size, int)
            for size, wanted in zip(sizes[-len(shape) :], shape, strict=True)
        )

    def run(self, features: NDArray[Any], outputs: list[str]) -> list[NDArray[Any]]:
        """The named outputs, for features (rows, ...)."""
        features, sizes = features.astype(_INPUT_TYPES[self.input.type], copy=False), self.input.shape
        if len(sizes) == features.ndim - 1:
            return [
                np.stack(parts) for parts in zip(*(self._run(row, outputs) for row in features), strict=True)
            ]
        batch, rows = sizes[0] if sizes else None, len(features)
        if not isinstance(batch, int) or batch < 1:
            return self._run(features, outputs)
        padded = np.resize(features, (-(-rows // batch), batch, *features.shape[1:]))
        batches = zip(*(self._run(each, outputs) for each in padded), strict=True)
        # An export for one row may have squeezed that axis out of its outputs.
        joined = (
            np.concatenate(parts) if parts[0].shape[:1] == (batch,) else np.stack(parts) for parts in batches
        )
        return [output[:rows] for output in joined]

    def _run(self, features: NDArray[Any], outputs: list[str]) -> list[NDArray[Any]]:
        try:
            return [np.asarray(each) for each in self._session.run(outputs, {self.input.name: features})]
        except Exception as error:  # ONNX Runtime's errors have no base class of their own
            raise FormatError(
                f"{self.path} fails on features shaped {features.shape}. If it was exported for one batch "
                f"size, declare that size or export it again with a dynamic first axis. {_reason(error)}"
            ) from None


class OnnxPolicy(ViewPolicy):
    """Flies an ONNX file. `output` names the one that holds the actions, where that is not plain."""

    def __init__(
        self, context: PolicyContext, path: Path, view: ViewLike | None = None, output: str | None = None
    ) -> None:
        self._network = network = OnnxNetwork(path)
        super().__init__(context, choose_view(path, network.metadata.get("view"), view))
        shape = self.observation_space.shape
        if not network.takes(shape):
            raise FormatError(
                f"{path} takes features shaped {tuple(network.input.shape)}, but the view gives "
                f"{('rows', *shape)}. {HOW_TO_NAME_A_VIEW}"
            )
        low, high = (
            np.clip(0.0, self.observation_space.low, self.observation_space.high) + way for way in (-1, 1)
        )
        trial = np.random.default_rng(0).uniform(low, high, (_TRIAL_ROWS, *shape))
        trial = np.clip(trial, self.observation_space.low, self.observation_space.high)
        results = dict(zip(network.outputs, network.run(trial, network.outputs), strict=True))
        self._output = self._choose_output(results, output)
        if not np.allclose(self.forward(trial), results[self._output], atol=1e-6, equal_nan=True):
            warnings.warn(
                f"{path} samples its actions, so no flight will repeat. Export its deterministic action.",
                stacklevel=2,
            )

    def forward(self, features: NDArray[Any]) -> NDArray[Any]:
        return self._network.run(features, [self._output])[0]

    def _choose_output(self, results: dict[str, NDArray[Any]], given: str | None) -> str:
        path, shape = self._network.path, self.action_space.shape or ()
        if given is not None and str(given) not in results:
            raise InputError(f"{path}: {unknown_name('output', given, results)}")
        named = (
            [str(given)] if given is not None else [name for name in results if name.lower() in _ACTION_NAMES]
        )
        fitting = [name for name in named or results if results[name].shape == (_TRIAL_ROWS, *shape)]
        if len(fitting) > 1:
            raise InputError(
                f"{path} has several outputs that could be the actions: {', '.join(fitting)}. Export one as "
                "'actions', or choose with --set policy.checkpoint.output=NAME, or output= in make_policy."
            )
        if not fitting:
            found = ", ".join(f"{name} shaped {results[name].shape}" for name in named or results)
            raise FormatError(
                f"for {_TRIAL_ROWS} rows {path} gives {found}, but the view takes actions shaped "
                f"{(_TRIAL_ROWS, *shape)}. Export the action itself, not its distribution's parameters. "
                f"{HOW_TO_NAME_A_VIEW}"
            )
        return fitting[0]


def _open(path: Path) -> Any:
    try:
        path.open("rb").close()
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror or error}") from None
    # ONNX Runtime otherwise reports each use to its maker. It reads this when it is first imported.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    runtime = require("onnxruntime", "onnx")
    options = runtime.SessionOptions()
    # Policies are small, and a pool of spinning threads would only compete with the simulator.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _ONLY_FATAL_LOGS
    try:
        return runtime.InferenceSession(os.fspath(path), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        reason = _reason(error)
        if "external" in reason.lower() or "No such file" in reason:
            raise FormatError(
                f"{path} keeps its weights in another file, which must lie beside it under the name that it "
                f"was exported with. {reason}"
            ) from None
        raise FormatError(f"{path} is not an ONNX model that ONNX Runtime can run. {reason}") from None


def _reason(error: Exception) -> str:
    return "ONNX Runtime says: " + " ".join(str(error).rpartition(" : ")[2].split())
