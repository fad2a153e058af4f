"""Feeding flights' setpoints to a backend, to see how far it strays from the real drone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarm_benchmarks.flights.stretches import DT, SETTLING, Stretch, TakeOff
from swarm_env.backends.base import CRASHED, Backend, BackendSetup
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.backends.quadrotor.controller import HEIGHT_I, POSITION_P
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.registry import backend_class, make_backend
from swarm_env.errors import InputError
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats

# Metres of room around the flights.
_MARGIN = 2.0
# 1/s: the slow root of s² + P s + I, at which the height loop's integral unwinds.
_UNWINDING = 0.5 * (POSITION_P - math.sqrt(POSITION_P**2 - 4.0 * HEIGHT_I))
# The last half second before errors count. By then the height loop's fast mode has died away.
_SETTLED = slice(round((SETTLING - 0.5) / DT), round(SETTLING / DT))


@dataclass(frozen=True)
class Replay:
    position: Floats
    crashed: bool


def replay(
    stretches: Sequence[Stretch], backend: str, vehicle: Vehicle, options: Mapping[str, Any] | None = None
) -> list[Replay]:
    """Start a drone where each real one was, in a world of its own, and give it the same setpoints.

    A backend that models the firmware first flies the take-off, if it is logged. Others start in a hover.
    """
    if backend_class(backend).real_time:
        raise InputError(f"the backend {backend!r} flies real drones, and a replay is for simulators only")
    batches = defaultdict(list)
    for index, stretch in enumerate(stretches):
        batches[stretch.take_off and len(stretch.take_off.setpoint), stretch.self_reported].append(index)
    replays: dict[int, Replay] = {}
    for batch in batches.values():
        replays |= zip(
            batch, _together([stretches[i] for i in batch], backend, vehicle, options), strict=True
        )
    return [replays[index] for index in range(len(stretches))]


def unwinding(time: Floats, height_error: Floats, judged: slice = slice(None)) -> Floats:
    """The part of an error in height that a wound-up integral explains, going by the `judged` samples."""
    decay = np.exp(-_UNWINDING * (time - time[0]))
    explained: Floats = decay * (decay[judged] @ height_error[judged]) / (decay[judged] @ decay[judged])
    return explained


def _together(
    stretches: Sequence[Stretch], name: str, vehicle: Vehicle, options: Mapping[str, Any] | None
) -> Iterator[Replay]:
    worlds, steps = len(stretches), max(len(each.time) for each in stretches)
    points = np.concatenate([rows for each in stretches for rows in (each.setpoint, each.position)])
    (west, south, _), high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
    arena = Box(low=(west, south, 0.0), high=tuple(high))
    setup = BackendSetup(num_worlds=worlds, num_drones=1, dt=DT, arena=arena, vehicle=vehicle)
    padded = [np.pad(each.setpoint, [(0, steps - len(each.time)), (0, 0)], "edge") for each in stretches]
    positions, crashed = np.empty((steps, worlds, 3)), np.empty((steps, worlds), dtype=bool)
    with closing(make_backend(name, setup, options)) as backend:
        starts = np.array([each.position[:1] for each in stretches])
        backend.reset(starts, np.ones(1, dtype=bool), np.zeros(worlds, dtype=np.uint64))
        take_offs = [each.take_off for each in stretches if each.take_off]
        for simulation, own in _simulations(backend) if take_offs else ():
            _take_off(simulation, take_offs[own])
        estimating = list(_simulations(backend)) if stretches[0].self_reported else []
        for step, setpoints in enumerate(np.stack(padded, axis=1)[:, :, None]):
            positions[step] = backend.position[:, 0]
            for simulation, own in estimating:
                positions[step, own, :2] += simulation.read("position_error")[:, 0]
            backend.step(setpoints)
            crashed[step] = backend.status[:, 0] == CRASHED
    for world, each in enumerate(stretches):
        path = positions[: len(each.time), world]
        if estimating:
            # A run on hardware does not hold its take-off, but its first seconds show what that left.
            path[:, 2] -= unwinding(each.time, path[:, 2] - each.position[:, 2], _SETTLED)
        yield Replay(path, bool(crashed[len(each.time) - 1, world]))


def _simulations(backend: Backend) -> Iterator[tuple[Simulation, slice]]:
    """Those of a backend that models the firmware, each with its worlds."""
    first = 0
    for simulation in getattr(backend, "simulations", ()):
        yield simulation, slice(first, first := first + simulation.shape[0])


def _take_off(simulation: Simulation, take_offs: Sequence[TakeOff]) -> None:
    """Fly up from the floor, which winds up the height loop's integrals, then put the drones back."""
    model, starts = simulation.model, simulation.read("position")
    stands = np.array([each.stand for each in take_offs])[:, None]
    setpoints = np.stack([each.setpoint for each in take_offs], axis=1)[:, :, None]
    running = np.logical_or.accumulate(setpoints[..., 2] > stands[..., 2])
    # A log's floor, and the markers' height above it, are the lab's own.
    lift = (stands - 0.5 * model["body_height"]) * [0.0, 0.0, 1.0]
    usual = model.copy()
    model["finds_contacts"], model["mishaps_stop_motors"] = True, False
    simulation.sent[:] = stands - lift
    simulation.write("position", stands - lift)
    simulation.write("thrust", 0.0)
    simulation.write("velocity_integral", 0.0)
    for step, setpoint in enumerate(setpoints):
        if step == 0 or (running[step] != running[step - 1]).any():
            simulation.write("mode", np.where(running[step], Mode.POSITION, Mode.OFF))
        simulation.step(setpoint - lift)
    model[:] = usual
    simulation.sent += lift
    simulation.write("position", starts)
    simulation.write("impact", -1.0)
