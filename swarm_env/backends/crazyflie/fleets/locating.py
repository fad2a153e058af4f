"""How each drone of a fleet is located, and the keys with which `quadrotor` simulates that."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarm_env.backends.crazyflie.fleets.fleet import Member
from swarm_env.backends.crazyflie.fleets.parameters import STOCK_DEVIATIONS
from swarm_env.backends.crazyflie.fleets.radios import Feed, pose_rates
from swarm_env.backends.crazyflie.poses.mocap_settings import VENDORS, Mocap
from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.backends.quadrotor.controller import POSITION_P
from swarm_env.backends.quadrotor.estimator import TILT_NOISE, VELOCITY_NOISE, gains_of
from swarm_env.scenarios.vehicle import GRAVITY, Vehicle
from swarm_env.support.arrays import Floats

# With this, `quadrotor` flies a 1 m circle at 0.8 rad/s as Bitcraze's firmware did on a deck: 0.53 s late and
# 1.05 m wide.
_DECK = ("positions", 0.28)
# The firmware lets no variance of its estimate fall below this, which blunts a filter that trusts its fixes.
_LEAST_VARIANCE = 1e-6
_SETTLING_TIME, _PREDICTION_RATE = 10.0, 100.0
# rad/s at which two filters must answer the drag alike: on a line, and on the paper's circle.
_TURN_RATES = (0.0, 0.8)
_ESTIMATOR_LAGS = [hundredths / 100.0 for hundredths in range(5, 101)]
_MEASURED = np.eye(3)[::2]
"""Of position, velocity and the acceleration that the tilt implies, a pose shows the first and the last."""
# 1/s³. With a smaller gain, as the stock one of 1.6, positions have little part in the estimate of the tilt.
_SLIGHT_GAIN = 6.0
# Seconds by which two lags count as the same.
_SAME_LAG = 0.02
# The firmware takes any number for a deviation, but none of these is a filter's that flies.
_DEVIATION_RANGE = (1e-5, 10.0)


class Location(NamedTuple):
    vehicle: Vehicle
    """The scenario's, with the keys of the estimate as they really are."""
    words: str
    """How the drones are located."""
    others: list[str]
    """The drones that are located so differently from most that their lag is another."""

    @property
    def keys(self) -> str:
        vehicle = self.vehicle
        way, seconds = vehicle.located_by, vehicle.estimator_lag
        return f'vehicle.located_by = "{way}" and vehicle.estimator_lag = {seconds:g}'

    @property
    def remark(self) -> str | None:
        names = ", ".join(self.others)
        return (
            f"policies are told one lag, and these drones are located so that theirs is another: {names}"
            if names
            else None
        )

    def differs_from(self, vehicle: Vehicle) -> bool:
        return (
            vehicle.located_by != self.vehicle.located_by or abs(lag(vehicle) - lag(self.vehicle)) > _SAME_LAG
        )


def lag(vehicle: Vehicle) -> float:
    return QuadrotorBackend.profile(vehicle).lag


def plan_feeds(members: Sequence[Member], mocap: Mocap | None, vehicle: Vehicle, dt: float) -> list[Feed]:
    feeds = []
    for member, rate in zip(members, pose_rates(members, mocap, dt), strict=True):
        if mocap is None or not rate:
            feeds.append(Feed())
            continue
        # The vendor's software has whole rigid bodies, whatever the fleet file says of markers.
        has_one = not member.single_marker or mocap.type in VENDORS
        wanted = has_one and (
            vehicle.located_by == "poses" if mocap.orientation is None else mocap.orientation
        )
        by_positions, pull = _gains(*_deviations(member), rate)[2]
        feeds.append(Feed(rate, wanted, pull if wanted and by_positions < _SLIGHT_GAIN else 0.0))
    return feeds


def locate(members: Sequence[Member], feeds: Sequence[Feed], vehicle: Vehicle) -> Location:
    """Policies get one profile, so it is that of the drone in the middle by lag."""
    each = [_vehicle_of(member, feed, vehicle) for member, feed in zip(members, feeds, strict=True)]
    middle = sorted(range(len(each)), key=lambda drone: lag(each[drone]))[len(each) // 2]
    feed, words = feeds[middle], "positions from a deck on board"
    if feed.rate:
        words = f"{'poses' if feed.orientation else 'positions'} from motion capture"
        if _deviations(members[middle]) != tuple(STOCK_DEVIATIONS.values()):
            words += ", weighted by the fleet's locSrv parameters"
    odd = [abs(lag(one) - lag(each[middle])) > _SAME_LAG for one in each]
    return Location(
        each[middle], words, [one.name for one, differs in zip(members, odd, strict=True) if differs]
    )


def _vehicle_of(member: Member, feed: Feed, vehicle: Vehicle) -> Vehicle:
    """A lag that the user has chosen for this way of being located may come from a fit, and stands."""
    position, angle = _deviations(member)
    way, estimator_lag = (
        _likest(position, angle if feed.orientation else None, feed.rate) if feed.rate else _DECK
    )
    stands = (
        "estimator_lag" in vehicle.keys_with({}) or abs(estimator_lag - vehicle.estimator_lag) < _SAME_LAG
    )
    if way == vehicle.located_by and stands:
        return vehicle
    keys = {"model": vehicle.model, "located_by": way, "estimator_lag": estimator_lag}
    return Vehicle(**vehicle.keys_with(keys))


@functools.cache
def _likest(position: float, angle: float | None, rate: float) -> tuple[str, float]:
    """Of `quadrotor`'s estimates, the one that misleads the controller most as this filter does."""
    wanted = _misleading(_gains(position, angle, rate) @ _MEASURED)

    def difference(keys: tuple[str, float]) -> float:
        return float(np.linalg.norm(_misleading(np.outer(gains_of(*keys), _MEASURED[0])) - wanted))

    ways = ("positions",) if angle is None else ("positions", "poses")
    return min(itertools.product(ways, _ESTIMATOR_LAGS), key=difference)


def _misleading(corrections: Floats) -> NDArray[np.complex128]:
    """The m/s by which a drag of 1 m/s² misleads the velocity loop, at each rate of turn."""
    if not corrections[2].any():  # the tilt is known, so it has no error
        corrections = corrections + np.diag([0.0, 0.0, 1.0])
    systems = [1j * turn * np.eye(3) - np.eye(3, k=1) + corrections for turn in _TURN_RATES]
    return np.array([np.linalg.solve(system, [0.0, 1.0, 0.0]) @ (POSITION_P, 1.0, 0.0) for system in systems])


def _deviations(member: Member) -> tuple[float, float]:
    given = (abs(member.firmware_params.get(name, stock)) for name, stock in STOCK_DEVIATIONS.items())
    position, angle = (min(max(each, _DEVIATION_RANGE[0]), _DEVIATION_RANGE[1]) for each in given)
    return position, angle


@functools.cache
def _gains(position: float, angle: float | None, rate: float) -> Floats:
    """(3, 2) The settled filter's gains per second, along one axis. The arguments are deviations."""
    predictions = max(round(_PREDICTION_RATE / rate), 1)
    period = 1.0 / (rate * predictions)
    step, noise = np.eye(3) + period * np.eye(3, k=1), period * np.diag([0.0, VELOCITY_NOISE, TILT_NOISE])
    # An orientation that is not sent counts as one that says nothing.
    errors = np.diag([position, GRAVITY * (1e6 if angle is None else angle)]) ** 2
    covariance, least = np.eye(3), _LEAST_VARIANCE * np.array([1.0, 1.0, GRAVITY**2])
    for _ in range(round(_SETTLING_TIME * rate)):
        for _ in range(predictions):
            covariance = step @ covariance @ step.T + noise
        gains: Floats = (
            covariance @ _MEASURED.T @ np.linalg.inv(_MEASURED @ covariance @ _MEASURED.T + errors)
        )
        covariance -= gains @ _MEASURED @ covariance
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), least))
    return gains * rate
