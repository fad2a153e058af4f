"""From wanted setpoints to safe ones: the jump limit, the geofence, and separation."""

import math
from contextlib import nullcontext

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.shield.airspace import ABSENT, RULES, STEERED, TRAFFIC
from swarm_env.backends.shield.clearances import FENCE_MARGIN, guarded_spacing
from swarm_env.backends.shield.foresight import Foresight
from swarm_env.backends.shield.response import attainable, latency_of, response_of, safe_speed, shortened
from swarm_env.backends.shield.separation import Scratch, confine, make_scratch, separate
from swarm_env.backends.shield.vectors import store, vector
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, within
from swarm_env.kernels.threads import over_worlds
from swarm_env.scenarios.sections import Box
from swarm_env.support.arrays import Floats, Record, Records

# Metres. A wanted setpoint is brought this near first, so that no square of it overflows.
_FARTHEST = 1e9
# 1/s at which the reckoned windup gives way to what the measured climb shows, so that errors do not pile up.
_WINDUP_TRUST = 0.05
# Metres of further clearance for each second of latency, over which gusts and pushes are not foreseen.
_FORESIGHT_ERROR = 0.06
_DRONE_NS = 150.0


class Shield:
    """Moves setpoints only as far as keeps the drones of each world inside the fence and apart.

    Before each `filter`, its user brings the first fields of `traffic` (worlds, drones) up to date.
    `further` is metres to add to the clearance between drones, and `max_jump` replaces the vehicle's own.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        arena: Box,
        vehicle: VehicleProfile,
        dt: float,
        safety_radius: float,
        further: float = 0.0,
        fence_margin: float = FENCE_MARGIN,
        max_jump: float | None = None,
    ) -> None:
        self.traffic: Records = np.zeros(shape, TRAFFIC)
        self.response = response_of(vehicle, dt)
        if max_jump is not None:
            self.response["max_jump"] = max_jump
        corners = np.add(arena.low, fence_margin), np.subtract(arena.high, fence_margin)
        self.latency = latency_of(vehicle)
        self.spacing = guarded_spacing(safety_radius) + further + _FORESIGHT_ERROR * self.latency
        self._rules = np.array([(*corners, fence_margin, self.spacing)], RULES)
        self.low: Floats = self._rules["low"][0]
        """The geofence's corner, as is `high`. It may be moved."""
        self.high: Floats = self._rules["high"][0]
        self._scratch: dict[int, Scratch] = {}
        self._foresight = Foresight(self.traffic, self.response, vehicle, dt) if self.latency else None

    def filter(self, wanted: Floats, elapsed: float) -> Floats:
        """Safe setpoints for the `wanted` (worlds, drones, 3), `elapsed` seconds after the last ones.

        That of a drone which is not steered is its position. One that is not finite counts as the last one.
        """
        worlds, drones = self.traffic.shape
        setpoints = np.empty_like(wanted)
        with self._foresight.looking_ahead(elapsed) if self._foresight else nullcontext():
            over_worlds(self._filter_share, worlds, _DRONE_NS * drones, wanted, float(elapsed), setpoints)
        return setpoints

    def _filter_share(self, first: int, stop: int, wanted: Floats, elapsed: float, setpoints: Floats) -> None:
        if first not in self._scratch:
            self._scratch[first] = make_scratch(self.traffic.shape[1])
        scratch = self._scratch[first]
        _filter(first, stop, self.traffic, self._rules, self.response, scratch, wanted, elapsed, setpoints)


@inlined
def _follow_windup(drone: Record, elapsed: float, response: Record) -> None:
    """Do as the height loop's integrator does. After a long dive it carries a drone far past its setpoint."""
    if response.windup_rate > 0.0:
        climb = drone.velocity[2]
        error = drone.setpoint[2] - drone.position[2] + 0.5 * elapsed * climb
        unexplained = climb / response.gain - error - drone.windup
        drone.windup += elapsed * (response.windup_rate * error + _WINDUP_TRUST * unexplained)


@inlined
def _winds_too_far(drone: Record, response: Record) -> bool:
    """Whether the setpoint's height only adds to a windup that gives full speed by itself.

    That must end there, for a setpoint within the leash could not stop a drone that is wound up much further.
    """
    excess = drone.setpoint[2] - drone.anchor[2] - drone.command[2] / response.gain
    return bool(abs(drone.windup) * response.gain > response.axis_speed and excess * drone.windup > 0.0)


@inlined
def _must_pace(response: Record) -> bool:
    """Whether the setpoint, too, must slow down before a wall.

    A vehicle that follows its setpoint's speed brakes with all it has when that stops dead. With a limit on
    acceleration, nothing is then left for other walls and drones.
    """
    return bool(response.feeds_forward and response.speed_change < math.inf)


@inlined
def _fence(drone: Record, axis: int, rules: Record, response: Record) -> tuple[float, float]:
    """Set the commands that are allowed on one axis, and return the setpoints that are."""
    here, way = drone.position[axis], response.coasting * drone.velocity[axis]
    low, high = -_FARTHEST if axis == 2 and drone.unfenced_below else rules.low[axis], rules.high[axis]
    least = -safe_speed(here + min(way, 0.0) - low, response)
    most = safe_speed(high - here - max(way, 0.0), response)
    if _must_pace(response):
        last = clip(drone.setpoint[axis], low, high)
        least, most = (
            max(least, -safe_speed(last - low, response)),
            min(most, safe_speed(high - last, response)),
        )
    if least > most:
        least = most = 0.5 * (least + most)
    if response.feeds_forward:
        low, high = low - rules.margin, high + rules.margin
    near, far = here - response.leash, here + response.leash
    low, high = clip(low, near, far), clip(high, near, far)
    slowest, fastest = response.gain * (low - drone.anchor[axis]), response.gain * (high - drone.anchor[axis])
    drone.least[axis] = within(clip(least, slowest, fastest), response.axis_speed)
    drone.most[axis] = within(clip(most, slowest, fastest), response.axis_speed)
    return low, high


@inlined
def _ask(drone: Record, wanted: Floats, rules: Record, response: Record) -> None:
    """Apply all rules that concern one drone alone."""
    last, jump = vector(drone.setpoint), (0.0, 0.0, 0.0)
    if math.isfinite(wanted[0]) and math.isfinite(wanted[1]) and math.isfinite(wanted[2]):
        jump = (
            within(wanted[0] - last[0], _FARTHEST),
            within(wanted[1] - last[1], _FARTHEST),
            within(wanted[2] - last[2], _FARTHEST),
        )
    allowed = shortened(jump, response.max_jump)
    for axis in range(3):
        here = drone.position[axis]
        ahead = response.lead_share * (last[axis] - here) + response.velocity_share * drone.velocity[axis]
        drone.anchor[axis] = here + ahead - (drone.windup if axis == 2 else 0.0)
        low, high = _fence(drone, axis, rules, response)
        # Adding the jump back would round a setpoint that needs no change.
        whole = allowed[axis] == wanted[axis] - last[axis]
        drone.setpoint[axis] = clip(wanted[axis] if whole else last[axis] + allowed[axis], low, high)
        drone.asked[axis] = response.gain * (drone.setpoint[axis] - drone.anchor[axis])
    store(drone.asked, attainable(vector(drone.asked), vector(drone.velocity), response))
    confine(drone, vector(drone.asked), response)


@inlined
def _answer(drone: Record, wanted: Floats, response: Record) -> None:
    """Turn a command that had to change back into a setpoint."""
    change, square, saturated = 0.0, 0.0, False
    for axis in range(3):
        saturated |= (
            abs(response.gain * (drone.setpoint[axis] - drone.anchor[axis]) - drone.asked[axis]) > 1e-9
        )
        change += abs(drone.command[axis] - drone.asked[axis])
    rewritten = change > 1e-9 or (saturated and _must_pace(response))
    for axis in range(3):
        if rewritten or (axis == 2 and _winds_too_far(drone, response)):
            drone.setpoint[axis] = drone.anchor[axis] + drone.command[axis] / response.gain
        if math.isfinite(wanted[axis]):
            square += within(drone.setpoint[axis] - wanted[axis], _FARTHEST) ** 2
    drone.correction = math.sqrt(square)


@kernel
def _filter(
    first: int,
    stop: int,
    traffic: Records,
    all_rules: Records,
    responses: Records,
    scratch: Scratch,
    wanted: Floats,
    elapsed: float,
    setpoints: Floats,
) -> None:
    rules, response = all_rules[0], responses[0]
    for world in range(first, stop):
        drones, present = traffic[world], 0
        for index in range(len(drones)):
            drone = drones[index]
            if drone.role == STEERED:
                _follow_windup(drone, elapsed, response)
                _ask(drone, wanted[world, index], rules, response)
            else:
                store(drone.setpoint, vector(drone.position))
                store(drone.command, vector(drone.velocity))
                drone.windup = drone.correction = 0.0
            scratch.members[present] = index
            present += drone.role != ABSENT
        separate(drones, scratch.members[:present], rules.spacing, response, scratch)
        for index in range(len(drones)):
            if drones[index].role == STEERED:
                _answer(drones[index], wanted[world, index], response)
            store(setpoints[world, index], vector(drones[index].setpoint))
