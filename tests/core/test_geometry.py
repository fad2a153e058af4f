import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

from swarm_env import Scenario
from swarm_env.errors import CurveError
from swarm_env.geometry.expressions import parse

sin, cos = math.sin, math.cos

# Typed from the paper, apart from the expressions in the source.
OMEGAS = {
    "circle": lambda p: (0.0, 0.0),
    "paper": lambda p: (0.4 * (cos(p) * sin(p) - sin(p) ** 3), 0.4 * cos(p) ** 2 * sin(-p)),
    "fig1a": lambda p: (0.3 * sin(6 * p) * cos(6 * p), 0.3),
    "dumbbell": lambda p: (sin(p) * cos(p), 0.0),
    "fig1c": lambda p: (0.6 * cos(2 * p), 0.6 * cos(p) ** 2),
    "fig1d": lambda p: (0.9 * cos(3 * p) * sin(p), 0.45),
}
RADIUS, CENTER = 3.0, np.array([1.0, -2.0, 5.0])
PHASES = np.random.default_rng(0).uniform(0, math.tau, 300)


def make_curve(**keys):
    return Scenario.from_data({"drones": 1, "curve": {"radius": RADIUS, "center": CENTER, **keys}}).curve


def rotation(omegas, phase):
    x, y = omegas(phase)
    return expm(np.array([[0, 0, y], [0, 0, -x], [-y, x, 0]]))


def reference(omegas, phase):
    return CENTER + rotation(omegas, phase) @ [RADIUS * cos(phase), RADIUS * sin(phase), 0]


def angle_between(a, b):
    return np.abs(np.angle(np.exp(1j * (np.asarray(a) - b))))


@pytest.mark.parametrize("shape", OMEGAS)
def test_curve_matches_expm_and_phase_inverts_it(shape):
    curve = make_curve(shape=shape)
    expected = np.array([reference(OMEGAS[shape], phase) for phase in PHASES])
    assert np.abs(curve.point(PHASES) - expected).max() < 1e-6 * RADIUS
    assert angle_between(curve.phase(expected), PHASES).max() < 1e-6
    dense = np.linspace(-math.tau, 2 * math.tau, 30_001)
    assert angle_between(curve.phase(curve.point(dense)), dense).max() < 1e-6


@pytest.mark.parametrize("shape", OMEGAS)
def test_phase_off_the_curve_solves_the_papers_equation(shape):
    curve = make_curve(shape=shape)
    positions = curve.point(PHASES) + np.random.default_rng(1).normal(0, 0.12 * RADIUS, (len(PHASES), 3))
    for position, phase in zip(positions, curve.phase(positions), strict=True):
        x, y, _ = rotation(OMEGAS[shape], phase).T @ (position - CENTER)
        assert angle_between(math.atan2(y, x), phase) < 1e-6


@pytest.mark.parametrize("shape", OMEGAS)
def test_distance_is_to_the_nearest_point(shape):
    curve, rng = make_curve(shape=shape), np.random.default_rng(2)
    positions = curve.point(PHASES) + rng.normal(0, 1, (len(PHASES), 3)) * rng.uniform(
        0, RADIUS, (len(PHASES), 1)
    )
    grid = np.linspace(0, math.tau, 4000)
    points = curve.point(grid)
    for position, distance in zip(positions[:100], curve.distance(positions), strict=False):
        near = grid[np.linalg.norm(points - position, axis=1).argmin()]
        best = minimize_scalar(
            lambda p, x=position: np.linalg.norm(curve.point(p) - x), bounds=(near - 0.002, near + 0.002)
        )
        assert distance == pytest.approx(best.fun, abs=1e-4 * RADIUS)


def test_tangent_is_the_derivative():
    curve = make_curve(shape="fig1d")
    slopes = [
        (reference(OMEGAS["fig1d"], p + 1e-5) - reference(OMEGAS["fig1d"], p - 1e-5)) / 2e-5 for p in PHASES
    ]
    assert np.allclose(curve.tangent(PHASES), slopes, atol=1e-4)


@given(st.sampled_from(list(OMEGAS)), st.tuples(*[st.floats(-1e12, 1e12) | st.just(0.0)] * 3))
def test_every_position_has_one_finite_phase(shape, offset):
    curve = make_curve(shape=shape)
    positions = CENTER + np.array([offset, [0, 0, offset[2]], [0, 0, 0]])
    phases = curve.phase(positions)
    assert ((phases >= 0) & (phases < math.tau)).all()
    assert np.array_equal(phases, curve.phase(positions[::-1])[::-1])
    assert np.isfinite(curve.distance(positions)).all()


@given(st.tuples(*[st.floats(-0.25, 0.25)] * 4), st.integers(1, 4))
def test_users_curves_match_expm(weights, waves):
    a, b, c, d = weights
    curve = make_curve(omega_x=f"{a}*sin({waves}*φ) + {b}", omega_y=f"{c}*cos(phi)^2 - {d}*sin(2*phi + pi/3)")

    def omegas(p):
        return a * sin(waves * p) + b, c * cos(p) ** 2 - d * sin(2 * p + math.pi / 3)

    expected = np.array([reference(omegas, phase) for phase in PHASES[:20]])
    assert np.abs(curve.point(PHASES[:20]) - expected).max() < 1e-6 * RADIUS
    assert angle_between(curve.phase(expected), PHASES[:20]).max() < 1e-6


def test_a_steeply_tilted_ring_has_a_phase():
    curve = make_curve(omega_x="1.7")
    assert angle_between(curve.phase(curve.point(PHASES)), PHASES).max() < 1e-6


@pytest.mark.parametrize(
    "omega_x",
    [
        "s*sin(phi)*cos(phi)",
        "s·sin(2×φ)/2",
        lambda p: math.sin(p) * math.cos(p),
        lambda p, s: s * np.sin(2 * p) / 2,
    ],
)
def test_every_form_of_a_shape_gives_the_same_curve_and_survives_storage(omega_x):
    curve, named = make_curve(omega_x=omega_x, omega_y=0), make_curve(shape="dumbbell")
    assert np.allclose(curve.point(PHASES), named.point(PHASES), rtol=0, atol=1e-7)
    assert np.allclose(make_curve(**curve.as_data()).point(PHASES), named.point(PHASES), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2*3^2", 18), ("φ² − π", 4 - math.pi), ("s/2", 0.25)]
)
def test_operators_bind_as_in_mathematics(text, value):
    assert parse(text)(np.array([2.0]), 0.5) == pytest.approx(value)


@pytest.mark.parametrize(
    ("omega_x", "message"),
    [
        ("0.1*phi", "not closed.*φ = 2π"),
        ("0.3*sin(0.75*phi)", "not closed"),
        (lambda p: 0.3 if 1 < p < 2 else 0.0, r"jumps.*φ = (1|2)\.00"),
        ("log(cos(phi))", r"no finite value at φ = 1\.5"),
        ("9^9^9^9", "no finite value"),
        ("3*sin(2*phi)", r"ambiguous.*φ = \d"),
        ("sine(phi)", "Did you mean 'sin'"),
        ("sin(ph)", "Did you mean 'phi'"),
        ("2phi", r"every product with \*"),
        ("sin(phi) # + 1", "cannot read"),
        ("", "cannot read"),
        ("sin(phi, 2)", "one argument"),
        ("phi.real", "not allowed"),
        ("__import__('os')", "unknown function"),
        ("[1][0]", "not allowed"),
        ("-" * 900 + "1", "nested|cannot read"),
        ("1+" * 900 + "1", "1000 characters"),
        (lambda p: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_bad_curves_are_refused_with_the_cause(omega_x, message):
    with pytest.raises(CurveError, match=message):
        make_curve(omega_x=omega_x)
