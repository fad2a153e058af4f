"""The firmware's parameters: which are set, which a fleet file may set, and the controller's stock gains."""

import math
from collections.abc import Mapping, Sequence

from swarm_env.backends.crazyflie.fleets.fleet import Member
from swarm_env.scenarios.vehicle import Vehicle

KALMAN, PID = 2, 1
REQUIRED = {"stabilizer.estimator": KALMAN, "stabilizer.controller": PID}
RESET, INITIAL_YAW = "kalman.resetEstimation", "kalman.initialYaw"
STOCK_DEVIATIONS = {"locSrv.extPosStdDev": 0.01, "locSrv.extQuatStdDev": 0.0045}
"""The errors that the filter expects of a position, in metres, and of an orientation, in radians."""
FLOW_DECKS = ("deck.bcFlow", "deck.bcFlow2")
POSITIONING_DECKS = ("deck.bcLighthouse4", "deck.bcLoco", "deck.bcDWM1000")
# Other groups can spin the motors or lock the drone, so a fleet file may set only these.
_TUNING_GROUPS = (
    *("kalman", "locSrv", "lighthouse", "loco", "tdoaEngine", "tdoa2", "tdoa3", "motion", "imu_sensors"),
    *("posCtlPid", "velCtlPid", "pid_attitude", "pid_rate", "ring", "led", "sound"),
)
_MOST_LISTED = 6


def stock_gains(vehicle: Vehicle) -> dict[str, float]:
    """The gains and limits of the PID controller in crazyflie-firmware 2026.08, by their parameters."""
    rate = (vehicle.rate_p, vehicle.rate_i, 2.5)
    loops = {
        "posCtlPid.{}": {"x": (2.0, 0.0, 0.0), "y": (2.0, 0.0, 0.0), "z": (2.0, 0.5, 0.0)},
        "velCtlPid.v{}": {"x": (25.0, 1.0, 0.0), "y": (25.0, 1.0, 0.0), "z": (25.0, 15.0, 0.0)},
        "pid_attitude.{}": {"roll": (6.0, 3.0, 0.0), "pitch": (6.0, 3.0, 0.0), "yaw": (6.0, 1.0, 0.35)},
        "pid_rate.{}": {"roll": rate, "pitch": rate, "yaw": (120.0, 16.7, 0.0)},
    }
    terms = {"posCtlPid.{}": ("Kp", "Ki", "Kd", "Kff"), "velCtlPid.v{}": ("Kp", "Ki", "Kd", "KFF")}
    gains = {
        loop.format(axis) + term: value
        for loop, axes in loops.items()
        for axis, values in axes.items()
        for term, value in zip(terms.get(loop, ("_kp", "_ki", "_kd", "_kff")), (*values, 0.0), strict=True)
    }
    limits = {"xVelMax": 1.0, "yVelMax": 1.0, "zVelMax": 1.0, "rLimit": 20.0, "pLimit": 20.0}
    limits |= {"thrustBase": vehicle.thrust_base, "thrustMin": 20000.0}
    return gains | {f"posCtlPid.{name}": value for name, value in limits.items()}


def odd_gains(values: Mapping[str, float], stock: Mapping[str, float]) -> str | None:
    """A remark on those of `values` that are gains, and differ from `stock`."""
    odd = [
        f"{name} = {value:g} (stock: {stock[name]:g})"
        for name, value in values.items()
        if name in stock and not math.isclose(value, stock[name], rel_tol=1e-4)
    ]
    if not odd:
        return None
    more = f" and {len(odd) - _MOST_LISTED} more" if len(odd) > _MOST_LISTED else ""
    return (
        f"{', '.join(odd[:_MOST_LISTED])}{more}. Policies and the safety layer count on the stock gains of "
        "the scenario's vehicle.model, so expect a wrong rate and late braking."
    )


def tuning(member: Member) -> dict[str, float]:
    """Those of a fleet file's parameters that are sent."""
    return {
        name: value
        for name, value in member.firmware_params.items()
        if name.partition(".")[0] in _TUNING_GROUPS and name != RESET
    }


def gain_warnings(members: Sequence[Member], stock: Mapping[str, float]) -> list[str]:
    """For the gains that a fleet file sets."""
    owners: dict[str, list[str]] = {}
    for member in members:
        if remark := odd_gains(member.firmware_params, stock):
            owners.setdefault(remark, []).append(member.name)
    return [f"the fleet file gives {', '.join(names)} the gains {text}" for text, names in owners.items()]


def unsent_warnings(members: Sequence[Member]) -> list[str]:
    """For a fleet file's parameters that are not sent, where that makes a difference."""
    moot = {**REQUIRED, "commander.enHighLevel": 1, RESET: 1}
    unsent = {
        f"{name} = {value:g}"
        for member in members
        for name, value in member.firmware_params.items()
        if name not in tuning(member) and moot.get(name) != value
    }
    warning = (
        "swarm-env flies the Kalman filter and the PID controller, and sends tuning parameters only. "
        f"It leaves out the fleet file's {', '.join(sorted(unsent))}."
    )
    return [warning] if unsent else []
