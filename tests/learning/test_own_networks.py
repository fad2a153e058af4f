"""Networks from elsewhere, as ONNX files and as weight files."""

import copy
import json
import pickle
import sys

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

from swarm_controllers.learned import read_weights
from swarm_controllers.learned.activations import ACTIVATIONS
from swarm_controllers.learned.weights import Weights, write_weights
from swarm_env import BatchEnv, LearnerView, Scenario, View, evaluate, load_run, make_policy
from swarm_env.errors import FormatError, InputError, MissingExtraError
from swarm_env.testing import check_policy

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")

SHORT = Scenario.load("paper-flight", duration=3.0)
WEIGHT = np.random.default_rng(0).normal(0.0, 0.4, (23, 3)).astype(np.float32)
NARROW_VIEW = """
from gymnasium.spaces import Box
import swarm_env

class Narrow(swarm_env.LearnerView):
    observation_space = Box(-1.0, 1.0, (10,))

    def features(self, observations):
        return super().features(observations)[:, :10]
"""


def export(path, weight=WEIGHT, batch=("rows",), outputs=None, inputs=("features",), view=None, **saving):
    """`outputs` maps each name to an operator on features @ weight, with its attributes."""
    make, kind = onnx.helper, onnx.helper.np_dtype_to_tensor_dtype(weight.dtype)
    outputs = outputs or {"y": ("Tanh", {})}
    nodes = [make.make_node("MatMul", [inputs[0], "weight"], ["sum"])]
    nodes += [make.make_node(op, ["sum"], [name], **more) for name, (op, more) in outputs.items()]
    graph = make.make_graph(
        nodes,
        "actor",
        [make.make_tensor_value_info(name, kind, [*batch, len(weight)]) for name in inputs],
        [make.make_empty_tensor_value_info(name) for name in outputs],
        [onnx.numpy_helper.from_array(weight, "weight")],
    )
    model = make.make_model(graph, opset_imports=[make.make_opsetid("", 17)], ir_version=9)
    make.set_model_props(model, {"view": view} if view else {})
    onnx.save(model, path, **saving)
    return path


def save(path, layers, **header):
    header = {"format": "swarm-env policy", "format_version": 1, "view_version": 1, **header}
    arrays = {f"weight_{k}": weight for k, weight in enumerate(layers)}
    biases = {f"bias_{k}": np.zeros(weight.shape[1]) for k, weight in enumerate(layers)}
    np.savez(path, metadata=json.dumps(header), **arrays, **biases)
    return path


def earned(network, **options):
    """The return in the environment that a trainer would use."""
    env, total = BatchEnv(SHORT, **options or {"normalized": True}), 0.0
    features, _ = env.reset(seed=0)
    for _ in range(SHORT.steps):
        features, rewards, *_ = env.step(network(features))
        total += rewards.mean()
    assert total > 0.1
    return pytest.approx(total, rel=1e-3)


def flown(policy, **parameters):
    return evaluate(make_policy(policy, SHORT, **parameters), SHORT)[0].episode_return


VALUE = ("ReduceMean", {"axes": [-1]})


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"batch": (1,)},
        {"batch": (2,)},
        {"batch": (64,)},
        {"batch": ()},
        {"weight": WEIGHT.astype(np.float64)},
        {"outputs": {"value": VALUE, "mean": ("Tanh", {})}},
        {"outputs": {"loc": ("Identity", {}), "action": ("Tanh", {})}},
        {"save_as_external_data": True, "location": "weights.data", "size_threshold": 0},
    ],
)
def test_an_onnx_file_earns_what_its_network_does(tmp_path, how):
    assert flown(export(tmp_path / "model.onnx", **how)) == earned(lambda seen: np.tanh(seen @ WEIGHT))


def test_an_export_for_one_row_may_drop_that_axis(tmp_path):
    path = export(tmp_path / "model.onnx", batch=(1,), outputs={"y": ("Squeeze", {})})
    assert flown(path) == earned(lambda seen: seen @ WEIGHT)


def test_an_onnx_policy_is_decentralised_and_can_be_copied(tmp_path):
    policy = make_policy(export(tmp_path / "model.ONNX", batch=(3,), format="protobuf"), SHORT)
    check_policy(policy, SHORT)
    for twin in (copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))):
        assert evaluate(twin, SHORT) == evaluate(policy, SHORT)


def test_an_onnx_file_may_choose_among_discrete_actions(tmp_path):
    class Choice(LearnerView):
        action_space = Discrete(3)

        def setpoints(self, actions):
            return super().setpoints(0.1 * np.eye(3)[actions])

    path = export(tmp_path / "model.onnx", outputs={"y": ("ArgMax", {"axis": -1, "keepdims": 0})})
    assert flown(path, view=Choice) == earned(lambda seen: (seen @ WEIGHT).argmax(-1), view=Choice)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"weight": WEIGHT[:7]}, r"takes features shaped \('rows', 7\).*23.*swarm_env:View"),
        ({"weight": np.zeros((23, 6), "f4")}, r"y shaped \(5, 6\).*\(5, 3\)"),
        ({"outputs": {"actions": VALUE, "y": ("Tanh", {})}}, r"actions shaped \(5, 1\)"),
        ({"outputs": {"loc": ("Tanh", {}), "scale": ("Exp", {})}}, "several outputs.*loc, scale"),
        ({"inputs": ("features", "hidden")}, "one input.*hidden"),
        ({"weight": WEIGHT.astype(np.int32), "outputs": {"y": ("Identity", {})}}, "floating-point"),
    ],
)
def test_an_onnx_file_that_does_not_fit_is_refused(tmp_path, how, cause):
    with pytest.raises(InputError, match=cause):
        make_policy(export(tmp_path / "model.onnx", **how), SHORT)


def test_an_output_can_be_chosen_and_sampling_warns(tmp_path):
    outputs = {"loc": ("Tanh", {}), "sample": ("RandomNormalLike", {})}
    path = export(tmp_path / "model.onnx", outputs=outputs)
    assert flown(path, output="loc") == earned(lambda seen: np.tanh(seen @ WEIGHT))
    with pytest.warns(UserWarning, match="samples its actions"):
        make_policy(path, SHORT, output="sample")
    with pytest.raises(InputError, match="Did you mean 'loc'"):
        make_policy(path, SHORT, output="lok")


def test_a_missing_or_damaged_onnx_file_is_named(tmp_path, monkeypatch):
    path = export(tmp_path / "model.onnx", save_as_external_data=True, location="w.data", size_threshold=0)
    (tmp_path / "w.data").unlink()
    with pytest.raises(FormatError, match=r"weights in another file.*w\.data"):
        make_policy(path, SHORT)
    for content in (b"", b"version https://git-lfs", export(path).read_bytes()[:-50]):
        path.write_bytes(content)
        with pytest.raises(FormatError, match="not an ONNX model"):
            make_policy(path, SHORT)
    with pytest.raises(FormatError, match="cannot read"):
        make_policy(tmp_path / "none.onnx", SHORT)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(MissingExtraError, match="'onnx' extra"):
        make_policy(path, SHORT)


@pytest.mark.parametrize("kind", ["onnx", "npz"])
def test_only_the_user_has_a_files_view_imported(tmp_path, monkeypatch, cli, kind):
    module, path = f"narrow_{kind}", tmp_path / f"model.{kind}"
    (tmp_path / f"{module}.py").write_text(NARROW_VIEW)
    monkeypatch.syspath_prepend(tmp_path)
    view = f"{module}:Narrow"
    if kind == "onnx":
        export(path, WEIGHT[:10], view=view)
    else:
        write_weights(
            path, Weights(((WEIGHT[:10], np.zeros(3)),), {"view": view, "output_activation": "tanh"})
        )
        assert "view_version" not in read_weights(path).metadata, "so the first release refuses it"
    refused = cli("swarm-env", "run", "paper-flight", "--policy", path.name)
    (tmp_path / "theirs.toml").write_text(f'[policy.checkpoint]\nview = "{view}"\n')
    with pytest.raises(InputError, match="a scenario may not import"):
        make_policy(path, tmp_path / "theirs.toml")
    assert refused.returncode == 2 and f"{path.name}@{view}" in refused.stderr and module not in sys.modules

    cli(
        "swarm-env", "run", "paper-flight", "--set=duration=3", "--policy", f"{path.name}@{view}", "--out=run"
    )
    expected = earned(lambda seen: np.tanh(seen @ WEIGHT[:10]), view=view)
    assert load_run("run").metrics.episode_return == expected
    assert flown(path, view=view) == expected and flown(path) == expected


@pytest.mark.parametrize("view", ["os:system", "builtins:dict", 3])
def test_a_file_cannot_name_a_view_that_is_none(tmp_path, view):
    with pytest.raises(InputError, match="view"):
        make_policy(save(tmp_path / "bad.npz", [WEIGHT], view=view), SHORT)


def test_a_weight_file_needs_a_view_of_its_size(tmp_path):
    path = save(tmp_path / "raw.npz", [np.eye(7, 3)])
    with pytest.raises(FormatError, match="swarm_env:View"):
        make_policy(path, SHORT)
    assert make_policy(f"{path}@swarm_env:View", SHORT).act([1, 0, 1, 0, 1, 5, 1]).tolist() == [1, 0, 1]
    with pytest.raises(InputError, match="flat Box"):
        make_policy(path, SHORT, view=type("Image", (View,), {"observation_space": Box(0, 1, (7, 1))}))


@pytest.mark.parametrize("name", ["ReLU", "Tanh", "ELU", "LeakyReLU", "GELU", "SiLU", "Sigmoid", "Identity"])
def test_a_weight_file_is_flown_with_the_activation_that_torch_gives_that_name(tmp_path, name):
    torch = pytest.importorskip("torch")
    layers, function = [3.0 * WEIGHT, WEIGHT[:3]], getattr(torch.nn, name)()

    def network(seen):
        return function(torch.tensor(seen @ layers[0], requires_grad=True)) @ torch.tensor(layers[1])

    assert name.lower() in ACTIVATIONS
    assert flown(save(tmp_path / "mine.npz", layers, activation=name)) == earned(network)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"activation": "mish"}, "unknown activation 'mish'"),
        ({"activation": None}, "unknown activation None"),
        ({"output_activation": ["tanh"]}, "unknown output_activation"),
        ({"activation_fn": "tanh"}, "Did you mean 'activation'"),
        ({"Activations": "tanh"}, "Did you mean 'activation'"),
    ],
)
def test_an_unknown_activation_is_refused(tmp_path, header, cause):
    with pytest.raises(FormatError, match=cause):
        make_policy(save(tmp_path / "bad.npz", [WEIGHT], **header), SHORT)
