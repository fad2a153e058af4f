"""The `gym-pybullet-drones` backend: that package's CF2X in its `CtrlAviary`, under its `DSLPIDControl`."""

import contextlib
import importlib
import io
import math
import warnings
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarm_env.backends.base import CRASHED, FLYING, LEFT, WAITING, Backend, BackendSetup, VehicleProfile
from swarm_env.backends.bullet.library import (
    PARKING_DEPTH,
    Pace,
    check_gui,
    import_pybullet,
    reporting_failure,
    silenced,
    touches,
)
from swarm_env.backends.quadrotor.simulation import floor_of
from swarm_env.backends.quadrotor.stepping import TUMBLED_BELOW
from swarm_env.backends.separate_worlds import SeparateWorlds
from swarm_env.errors import InputError, MissingExtraError, ScenarioWarning
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats, Keys
from swarm_env.support.names import unknown_name

_INSTALL = 'pip install "setuptools<82" "git+https://github.com/learnsyslab/gym-pybullet-drones"'
_PHYSICS = ("pyb", "pyb_gnd", "pyb_drag", "pyb_dw", "pyb_gnd_drag_dw")
_MOST_WORLDS = 100
# The rates of the package's own examples, in Hz. They rise a little where dt is no multiple of the period.
_CONTROL_RATE, _PHYSICS_RATE = 48.0, 240.0
# DSLPID has no tilt limit, and flips on a far setpoint. We keep it to the stock limits, per axis.
_MOST_SPEED, _MOST_ACCELERATION = 1.1, 3.6
# DSLPID's horizontal gains in N/m and N s/m, and the CF2X's mass in kg.
_P, _D, _MASS = 0.4, 0.2, 0.027
# Columns of the aviary's observation.
_POSITION, _ATTITUDE, _VELOCITY, _COLUMNS = slice(0, 3), slice(3, 7), slice(10, 13), 20


class GymPybulletBackend(SeparateWorlds):
    """The drone and PID of gym-pybullet-drones, as a second opinion. It is not the stock firmware.

    The PID runs at 48 Hz and the physics at 240 Hz, or a little faster to fit `dt`. The PID has no tilt limit
    and flips on a far setpoint, so such a setpoint is drawn closer, to ask for at most 1.1 m/s and 3.6 m/s²
    per axis. A step of a few metres can still overshoot by half a metre. Crashes are found as on `quadrotor`.
    Each world takes a Bullet client, so more than 100 are refused.

    Args:
        physics: Its aerodynamics: `pyb` (none), `pyb_drag`, `pyb_gnd`, `pyb_dw` or `pyb_gnd_drag_dw`. Its
            downwash has no bound at equal heights, and wrecks level formations.
        gui: Whether to open its window.
    """

    def __init__(self, setup: BackendSetup, physics: str = "pyb", gui: bool = False) -> None:
        if physics not in _PHYSICS:
            raise InputError(unknown_name("physics", physics, _PHYSICS))
        if setup.num_worlds > _MOST_WORLDS:
            raise InputError(
                f"gym-pybullet-drones takes a Bullet client for each world, so {setup.num_worlds:,} are too "
                f"many. Use at most {_MOST_WORLDS}, or the quadrotor backend."
            )
        check_gui(gui, setup.num_worlds)
        self._physics, self._gui = physics, gui
        super().__init__(setup)
        ignored = {"the wind": any(setup.wind) or setup.gust, "[vehicle]": setup.vehicle != Vehicle()}
        for name in (name for name, given in ignored.items() if given):
            message = f"gym-pybullet-drones flies its own drone in still air, so it ignores {name}"
            warnings.warn(message, ScenarioWarning, stacklevel=2)

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        return VehicleProfile(
            kind="gym-pybullet-drones",
            lag=_D / _P,
            max_speed=_MOST_SPEED,
            max_acceleration=_MOST_ACCELERATION,
            limits_per_axis=True,
            position_gain=_P / _D,
            velocity_gain=_D / _MASS,
        )

    def _make_world(self, setup: BackendSetup) -> Backend:
        return _AviaryWorld(setup, self._physics, self._gui)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The package prints its parameters, and warns of its own dtypes and of `pkg_resources`."""
    with silenced(), contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def make_aviary(positions: Floats, physics: str = "pyb", **options: Any) -> tuple[Any, list[Any]]:
    """A `CtrlAviary` of CF2X drones, and a `DSLPIDControl` for each."""
    with _quiet():
        try:
            enums, aviaries, controls = (
                importlib.import_module(f"gym_pybullet_drones.{name}")
                for name in ("utils.enums", "envs.CtrlAviary", "control.DSLPIDControl")
            )
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"the gym-pybullet-drones backend needs {error.name}, which is missing. Run: {_INSTALL}"
            ) from error
        aviary = aviaries.CtrlAviary(
            num_drones=len(positions),
            initial_xyzs=positions,
            physics=enums.Physics(physics),
            user_debug_gui=False,
            **options,
        )
        return aviary, [controls.DSLPIDControl(enums.DroneModel.CF2X) for _ in positions]


def _close(aviary: Any) -> None:
    if import_pybullet().isConnected(aviary.getPyBulletClient()):
        with silenced():
            aviary.close()


class _AviaryWorld(Backend):
    def __init__(self, setup: BackendSetup, physics: str, gui: bool) -> None:
        super().__init__(setup)
        self._controls_per_step = math.ceil(setup.dt * _CONTROL_RATE - 1e-9)
        self._control_period = setup.dt / self._controls_per_step
        self._substeps = math.ceil(self._control_period * _PHYSICS_RATE - 1e-9)
        self._parking = np.zeros((setup.num_drones, 3))
        self._parking[:, 0], self._parking[:, 2] = range(setup.num_drones), floor_of(setup) - PARKING_DEPTH
        # The aviary takes one physics step at a time, so that no brief contact goes unseen.
        rate = self._substeps / self._control_period
        self._aviary, self._pids = make_aviary(self._parking, physics, pyb_freq=rate, ctrl_freq=rate, gui=gui)
        self._close = weakref.finalize(self, _close, self._aviary)
        self._bullet, self._client = import_pybullet(), self._aviary.getPyBulletClient()
        self._bodies = self._aviary.getDroneIds().tolist()
        self._rows = np.zeros((setup.num_drones, _COLUMNS))
        self._pace = Pace() if gui else None
        middle = 0.5 * np.add(setup.arena.low, setup.arena.high)
        floor = [middle[0], middle[1], floor_of(setup)]
        self._bullet.resetBasePositionAndOrientation(self._aviary.PLANE_ID, floor, [0, 0, 0, 1], self._client)

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        return GymPybulletBackend.profile(vehicle)

    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        # The aviary's own reset would load every model again.
        self.position[:], self.velocity[:] = positions, 0.0
        self.status[:] = np.where(flying, FLYING, WAITING)
        for drone, position in enumerate(positions[0]):
            self._place(drone, position)

    @reporting_failure()
    def step(self, setpoints: Floats) -> None:
        status = self.status[0]
        present = (status == FLYING) | (status == CRASHED)
        for drone in np.flatnonzero(~present).tolist():
            self._place(drone, self._parking[drone])
        for _ in range(self._controls_per_step):
            speeds = np.zeros((len(status), 4))
            for drone in np.flatnonzero(status == FLYING).tolist():
                speeds[drone] = self._control(drone, setpoints[0, drone])
            for _ in range(self._substeps):
                self._rows = self._aviary.step(speeds)[0]
                status[self._mishaps() & (status == FLYING)] = CRASHED
            if self._pace is not None:
                self._pace.wait(self._control_period)
        self.position[0, present] = self._rows[present, _POSITION]
        self.velocity[0, present] = self._rows[present, _VELOCITY]

    def join(self, drone: int) -> None:
        if self.status[0, drone] == WAITING:
            self.status[0, drone] = FLYING
            self._place(drone, self.position[0, drone])

    def leave(self, drone: int) -> None:
        super().leave(drone)
        if self.status[0, drone] == LEFT:
            self.velocity[0, drone] = 0.0

    def close(self) -> None:
        self._close()

    def _control(self, drone: int, setpoint: Floats) -> Any:
        pid, row = self._pids[drone], self._rows[drone]
        # The PID's force is P (target − x) − D v: that of a speed loop whose goal is P / D × (target − x).
        position, velocity, gain = row[_POSITION], row[_VELOCITY], pid.P_COEFF_FOR / pid.D_COEFF_FOR
        leeway = _MASS * _MOST_ACCELERATION / pid.D_COEFF_FOR
        goal = (gain * (setpoint - position)).clip(-_MOST_SPEED, _MOST_SPEED)
        goal = goal.clip(velocity - leeway, velocity + leeway)
        return pid.computeControlFromState(self._control_period, row, position + goal / gain)[0]

    def _mishaps(self) -> Bools:
        x, y = self._rows[:, _ATTITUDE].T[:2]
        stricken: Bools = 1.0 - 2.0 * (x * x + y * y) < TUMBLED_BELOW
        for contact in filter(touches, self._bullet.getContactPoints(physicsClientId=self._client)):
            stricken |= np.isin(self._bodies, contact[1:3])
        return stricken

    def _place(self, drone: int, position: Floats) -> None:
        """Put a drone at rest and level, with no past."""
        bullet, body, level = self._bullet, self._bodies[drone], [0.0, 0.0, 0.0, 1.0]
        bullet.resetBasePositionAndOrientation(body, position.tolist(), level, self._client)
        bullet.resetBaseVelocity(body, [0.0] * 3, [0.0] * 3, self._client)
        # Setting the filter drops the body's cached contacts.
        bullet.setCollisionFilterGroupMask(body, -1, 1, -1, self._client)
        self._pids[drone].reset()
        self._rows[drone] = self._aviary.last_clipped_action[drone] = 0.0
        self._rows[drone, _POSITION], self._rows[drone, _ATTITUDE] = position, level
        # The modes of aerodynamics read the aviary's own copy of the state.
        aviary = self._aviary
        aviary.pos[drone], aviary.quat[drone], aviary.rpy[drone], aviary.vel[drone] = (
            position,
            level,
            0.0,
            0.0,
        )
