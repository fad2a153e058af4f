"""How a vehicle answers a setpoint, as far as the shield needs to know, from its profile.

Every vehicle is taken to turn a setpoint into a *command*: the velocity that it then strives for,

    command = gain × (setpoint − anchor), within the vehicle's limits.

The anchor is the setpoint that would tell it to stop. For most vehicles that is their position.
"""

import math

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.shield.clearances import DOWNWASH, MAX_JUMP
from swarm_env.backends.shield.vectors import minus, moved
from swarm_env.kernels.compiling import inlined
from swarm_env.kernels.maths import dot, within
from swarm_env.support.arrays import Record, Records, Vector

RESPONSE = np.dtype(
    [
        ("gain", "f8"),  # 1/s
        # The anchor is the position, and these shares of the last setpoint's lead and of the velocity.
        ("lead_share", "f8"),
        ("velocity_share", "f8"),  # s
        ("windup_rate", "f8"),  # 1/s, at which an error in height moves the anchor
        ("axis_speed", "f8"),  # m/s, the limit of a command on each axis
        ("speed", "f8"),  # m/s, and of its length
        ("axis_change", "f8"),  # m/s, the same two for its difference from the velocity
        ("speed_change", "f8"),
        # In one step, a command that differs from the velocity by 1 m/s adds these.
        ("added_speed", "f8"),  # m/s
        ("added_way", "f8"),  # m
        ("surprise", "f8"),  # m/s², the deviation of the acceleration that all this leaves out
        ("passing", "f8"),  # s²/m: further clearance, by the square of the speed at which two drones pass
        ("coasting", "f8"),  # s for which the velocity carries on, whatever the command
        ("horizon", "f8"),  # s for which a command must be safe to follow
        ("braking", "f8"),  # m/s² that are counted on after that
        ("push_back", "f8"),  # how many times over an intrusion is answered
        ("leash", "f8"),  # m from a drone to its setpoint, on each axis
        ("max_jump", "f8"),  # m
        ("flattening", "f8"),  # heights count by this share in a distance
        ("feeds_forward", "?"),  # if so, a safe command may need a setpoint beyond the fence
    ],
    align=True,
)

# Seconds that the attitude loop and the motors add to the velocity loop's time constant.
_TILTING_TIME = 0.1
# The stock height loop's integral gain over its proportional one, in 1/s.
_CRAZYFLIE_WINDUP = 0.25
# The leash is this much longer than full speed needs, which leaves some pull against a wind.
_LEASH_SLACK = 1.2
# Wind and downwash hold a drone off its setpoint, so an intrusion is answered with more than its depth.
_PUSH_BACK = 3.0
# Metres of further clearance for passing a hovering drone at full speed: the faster, the less exact a turn.
_PASSING = 0.03
# A point mass may brake for walls and for several neighbours at once, out of one limit on acceleration.
_BRAKING_SHARE = 0.4
# A horizon of one step would stop it dead at the clearance, and pass all noise on to it.
_POINT_MASS_STEPS = 1.5
# m/s²: gusts and the inner loops of a flying vehicle; next to nothing for a law that is known exactly.
_SURPRISE, _POINT_MASS_SURPRISE = 1.0, 0.1
# s. Up to this, a latency acts as a slower vehicle would, and starts no swing.
_SHORT_LATENCY = 0.1 + 1e-9


def latency_of(vehicle: VehicleProfile) -> float:
    """Seconds until a setpoint takes effect: the part of a cascade's lag that its gain does not explain.

    It is 0 if that is too short to need foresight.
    """
    if vehicle.kind == "double-integrator" or not (vehicle.position_gain and vehicle.velocity_gain):
        return 0.0
    latency = vehicle.lag - 1.0 / vehicle.position_gain
    return latency if latency > _SHORT_LATENCY else 0.0


def response_of(vehicle: VehicleProfile, dt: float) -> Records:
    """One `RESPONSE`, for setpoints that come every `dt` seconds, from the time when they take effect."""
    k_x, k_v = vehicle.position_gain, vehicle.velocity_gain
    if vehicle.kind == "double-integrator" and k_x and k_v:
        values = _point_mass(k_x, k_v, vehicle.max_acceleration or math.inf, dt)
    else:
        values = _follower(vehicle, dt)
    speed = vehicle.max_speed or math.inf
    values["axis_speed"], values["speed"] = (
        (speed, math.inf) if vehicle.limits_per_axis else (math.inf, speed)
    )
    return np.array([tuple(values[name] for name in RESPONSE.names or ())], RESPONSE)


def _point_mass(k_x: float, k_v: float, acceleration: float, dt: float) -> dict[str, float]:
    """The paper's law, solved for the velocity at the end of the step."""
    gain = k_x * dt + k_v
    return {
        "gain": gain,
        "lead_share": k_v / gain,
        "velocity_share": (k_v * dt - 1.0) / gain,
        "windup_rate": 0.0,
        "axis_change": math.inf,
        "speed_change": acceleration * dt,
        "added_speed": 1.0,
        "added_way": 0.5 * dt,
        "surprise": _POINT_MASS_SURPRISE,
        "passing": 0.0,
        "coasting": 0.5 * dt,
        "horizon": _POINT_MASS_STEPS * dt,
        "braking": _BRAKING_SHARE * acceleration,
        "push_back": 1.0,
        "leash": math.inf,
        "max_jump": math.inf,
        "flattening": 1.0,
        "feeds_forward": True,
    }


def _follower(vehicle: VehicleProfile, dt: float) -> dict[str, float]:
    """A position loop around a velocity loop. Without gains, one that is damped by 0.7 and has this lag."""
    crazyflie = vehicle.kind == "crazyflie"
    lag = vehicle.lag - latency_of(vehicle)
    horizon = max(lag + 0.5 * dt, dt)
    settling = 0.5 * lag
    if vehicle.position_gain and vehicle.velocity_gain:
        settling = 1.0 / vehicle.velocity_gain + max(lag - 1.0 / vehicle.position_gain, 0.0) + _TILTING_TIME
    added_speed = -math.expm1(-dt / settling) if settling else 1.0
    speed, acceleration = vehicle.max_speed or math.inf, vehicle.max_acceleration or math.inf
    change = acceleration * max(1.0 / vehicle.velocity_gain if vehicle.velocity_gain else settling, dt)
    return {
        "gain": 1.0 / horizon,
        "lead_share": 0.0,
        "velocity_share": 0.0,
        "windup_rate": _CRAZYFLIE_WINDUP if crazyflie else 0.0,
        "axis_change": change if vehicle.limits_per_axis else math.inf,
        "speed_change": math.inf if vehicle.limits_per_axis else change,
        "added_speed": added_speed,
        "added_way": dt - settling * added_speed,
        "surprise": _SURPRISE,
        "passing": _PASSING / speed**2,
        "coasting": settling,
        "horizon": horizon,
        # Where full speed can be shed within the horizon, the limit on acceleration adds nothing.
        "braking": math.inf if speed < acceleration * horizon else _BRAKING_SHARE * acceleration,
        "push_back": _PUSH_BACK if crazyflie else 1.0,
        "leash": _LEASH_SLACK * speed * max(lag, dt),
        "max_jump": max(MAX_JUMP, 2.0 * speed * dt) if crazyflie else math.inf,
        "flattening": 1.0 / DOWNWASH,
        "feeds_forward": False,
    }


@inlined
def shortened(vector: Vector, limit: float) -> Vector:
    square = dot(vector, vector)
    if square <= limit * limit:
        return vector
    scale = limit / math.sqrt(square)
    return scale * vector[0], scale * vector[1], scale * vector[2]


@inlined
def _boxed(vector: Vector, limit: float) -> Vector:
    return within(vector[0], limit), within(vector[1], limit), within(vector[2], limit)


@inlined
def attainable(command: Vector, velocity: Vector, response: Record) -> Vector:
    """What the vehicle's limits leave of a command."""
    command = _boxed(command, response.axis_speed)
    change = shortened(_boxed(minus(command, velocity), response.axis_change), response.speed_change)
    return shortened(moved(velocity, change, 1.0), response.speed)


@inlined
def safe_speed(room: float, response: Record) -> float:
    """The fastest command towards something that is `room` metres away once the drone has coasted."""
    horizon = response.horizon
    if room < 0.0:
        return float(response.push_back * room / horizon)
    if response.braking == math.inf:
        return float(room / horizon)
    # The root of room = speed × horizon + speed² / (2 × braking).
    return float(2.0 * room / (horizon + math.sqrt(horizon * horizon + 2.0 * room / response.braking)))
