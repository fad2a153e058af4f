"""ONNX files as PyTorch exports them: with memory, with an axis of agents, and those that mix drones."""

import copy
import warnings

import numpy as np
import pytest

from swarm_env import Scenario, ViewPolicy, evaluate, make_policy
from swarm_env.errors import FormatError
from swarm_env.testing import check_policy

pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")
torch = pytest.importorskip("torch")

CHURN = Scenario.load(
    "paper-flight", duration=2.0, events=[{"time": 0.5, "leave": "drone_0"}, {"time": 1.0, "join": 1}]
)
torch.manual_seed(0)
nn = torch.nn
PARTS = nn.ModuleDict(
    {
        "cell": nn.GRUCell(23, 8),
        "lstm": nn.LSTM(23, 8, num_layers=2),
        "gru": nn.GRU(23, 8, batch_first=True),
        "head": nn.Linear(8, 3),
        "plain": nn.Linear(23, 3),
    }
).requires_grad_(False)
CELL, LSTM, GRU, HEAD, PLAIN = PARTS.values()
PER_AGENT = torch.rand(6, 3)


def export(folder, function, shapes, outputs=None):
    """`shapes` has each input's, with a name for an axis of any length."""
    module = type("Net", (nn.Module,), {"forward": lambda self, *inputs: function(*inputs)})()
    module.parts = PARTS
    sizes = {"rows": 6, "batch": 2, "agents": 3, "time": 1}
    inputs = tuple(torch.zeros([sizes.get(size, size) for size in shape]) for shape in shapes.values())
    free = {name: {k: n for k, n in enumerate(shape) if n in sizes} for name, shape in shapes.items()}
    names = {"input_names": list(shapes), "output_names": outputs}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module, inputs, folder / "net.onnx", dynamic_axes=free, dynamo=False, **names)
    return folder / "net.onnx"


def cell(x, h):
    after = CELL(x.reshape(-1, 23), h.reshape(-1, 8))
    return HEAD(after).reshape(*x.shape[:-1], 3), after.reshape(h.shape)


def lstm(x, h, c):
    y, (h, c) = LSTM(x, (h, c))
    return HEAD(y), h, c


def gru(x, h):
    y, h = GRU(x, h)
    return HEAD(y[:, -1]), h


def swapped(h, c, x):
    action, h, c = lstm(x[None], h, c)
    return c, action[0], h


ALONE = {
    "plain": (lambda x: (PLAIN(x),), []),
    "cell": (cell, [(8,)]),
    "lstm": (lambda x, *states: lstm(x[None, None], *states), [(2, 1, 8)] * 2),
    "gru": (lambda x, h: gru(x[None, None], h), [(1, 1, 8)]),
}


class OneByOne(ViewPolicy):
    """PyTorch itself, with a state for each drone that is made when it first flies."""

    def start(self, rows):
        self.states = {}

    def forward(self, features):
        (function, shapes), actions = ALONE[self.kind], np.zeros((len(features), 3))
        for row in np.flatnonzero(features[:, -1]):
            states = self.states.get(row, [torch.zeros(shape) for shape in shapes])
            action, *self.states[row] = function(torch.tensor(features[row]), *states)
            actions[row] = action.ravel()
        return actions


def paths(policy):
    return [(each.episode_return, each.path_error_m) for each in evaluate(policy, CHURN, seeds=[0, 1])]


@pytest.mark.parametrize(
    ("kind", "function", "shapes", "outputs"),
    [
        ("plain", PLAIN, {"x": ("batch", "agents", 23)}, None),
        ("plain", PLAIN, {"x": ("batch", 5, 23)}, None),
        ("plain", PLAIN, {"x": (1, 5, 23)}, None),
        ("cell", cell, {"x": ("rows", 23), "h": ("rows", 8)}, None),
        ("cell", cell, {"x": (1, 23), "h": (1, 8)}, None),
        ("cell", cell, {"x": ("batch", 5, 23), "h": ("batch", 5, 1, 8)}, ["action", "next_h"]),
        ("cell", cell, {"x": ("batch", "agents", 23), "h": ("rows", 8)}, None),
        ("gru", gru, {"x": ("batch", "time", 23), "h": (1, "batch", 8)}, None),
        ("lstm", lstm, {"x": ("time", "rows", 23), "a": (2, "rows", 8), "b": (2, "rows", 8)}, None),
        ("lstm", lstm, {"x": (1, 2, 23), "a": (2, 2, 8), "b": (2, 2, 8)}, None),
        (
            "lstm",
            swapped,
            {"h0": (2, "rows", 8), "c0": (2, "rows", 8), "obs": ("rows", 23)},
            ["cn", "y", "hn"],
        ),
    ],
)
def test_it_flies_as_each_drone_would_with_a_network_of_its_own(tmp_path, kind, function, shapes, outputs):
    policy, alone = (
        make_policy(export(tmp_path, function, shapes, outputs), CHURN),
        make_policy(OneByOne, CHURN),
    )
    alone.kind = kind
    expected = paths(alone)
    for _ in range(2):  # the second flight begins with no memory of the first
        np.testing.assert_allclose(paths(policy), expected, rtol=1e-3)


def test_a_recurrent_policy_is_decentralised_and_a_copy_has_its_memory(tmp_path):
    policy = make_policy(export(tmp_path, cell, {"x": ("rows", 23), "h": ("rows", 8)}), CHURN)
    check_policy(policy, CHURN)
    seen = [[1.2, 0.3, 1.0, 0.2, 1.0, 5.5, 1.0]]
    policy.act(seen)
    twin = copy.deepcopy(policy)
    assert np.array_equal([policy.act(seen), policy.act(seen)], [twin.act(seen), twin.act(seen)])


@pytest.mark.parametrize(
    ("function", "shapes"),
    [
        (lambda x: PLAIN(x) * PER_AGENT, {"x": (6, 23)}),
        (lambda x: PLAIN(x) * PER_AGENT, {"x": ("batch", 6, 23)}),
        (lambda x: PLAIN(x - x.mean(0)), {"x": ("rows", 23)}),
        (lambda x: PLAIN(x) + 0.1 * PLAIN(x).amax(1, keepdim=True), {"x": ("batch", "agents", 23)}),
        (lambda x: HEAD(GRU(x[None])[0][0]), {"x": ("rows", 23)}),
        (lambda x: HEAD(LSTM(x)[0]), {"x": ("batch", "agents", 23)}),
        (lambda x, h: cell(x, h + h.mean(0)), {"x": ("rows", 23), "h": ("rows", 8)}),
        (lambda x, h: cell(x + x.mean(1, keepdim=True), h), {"x": ("batch", "agents", 23), "h": ("rows", 8)}),
    ],
)
def test_one_that_mixes_rows_is_refused_on_loading(tmp_path, function, shapes):
    with pytest.raises(FormatError, match="mixes rows"):
        make_policy(export(tmp_path, function, shapes), CHURN)


def test_a_state_that_is_not_returned_is_named(tmp_path):
    path = export(tmp_path, lambda x, h: cell(x, h)[0], {"x": ("rows", 23), "memory": ("rows", 8)})
    with pytest.raises(FormatError, match=r"memory.*NAME_out"):
        make_policy(path, CHURN)
