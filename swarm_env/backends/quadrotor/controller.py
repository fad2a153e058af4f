"""The stock controller of a Crazyflie 2.x: position → velocity → attitude → body rates → four motors.

The rates, gains and limits are those of crazyflie-firmware 2026.08; the ones that differ between models
come from the vehicle. Derivatives act on the measurement, there is no feed-forward, and the yaw setpoint is
zero. Angles are right-handed here, so a positive pitch is nose down and accelerates along +x.
"""

import math

from swarm_env.backends.quadrotor.blocks import LANES, OFF, POSITION
from swarm_env.backends.quadrotor.rotations import DEGREES, axes, degrees_of
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, within
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Record

POSITION_PERIOD, ATTITUDE_PERIOD = 0.01, 0.002

# m → m/s
POSITION_P, HEIGHT_I, SPEED_LIMIT = 2.0, 0.5, 1.1
# m/s → degrees of tilt, and thousands of thrust command
VELOCITY_P, VELOCITY_I, CLIMB_I, TILT_LIMIT = 25.0, 1.0, 15.0, 20.0
COMMAND_SCALE, LEAST_COMMAND, FULL_COMMAND = 1000.0, 20000.0, 65535.0
_OUTER_WINDUP = 5000.0
# degrees → degrees per second
_ANGLE_P, _TILT_I, _TILT_WINDUP = 6.0, 3.0, 20.0
_YAW_I, _YAW_D, _YAW_WINDUP = 1.0, 0.35, 360.0
# degrees per second → command
_RATE_D, _RATE_WINDUP = 2.5, 33.3
_YAW_RATE_P, _YAW_RATE_I, _YAW_RATE_WINDUP = 120.0, 16.7, 166.7
_INT16 = 32767.0


@inlined
def _pi(
    error: float, p: float, i: float, integrals: Record, lane: int, period: float, windup: float
) -> float:
    """A PI term, whose integral is held within `windup`. A `windup` of zero clears it."""
    integral = within(integrals[lane] + error * period, windup)
    integrals[lane] = integral
    return p * error + i * integral


@kernel
def position_loop(block: Record, model: Record) -> None:
    """From the setpoint to a tilt and a collective thrust, in the frame that turns with the drone's yaw."""
    period, position, velocity, setpoint = model.beat, block.position, block.velocity, block.setpoint
    integral, base = block.velocity_integral, model.thrust_base
    for lane in range(LANES):
        windup = _OUTER_WINDUP if block.mode[lane] > OFF else 0.0
        steering = 1.0 if block.mode[lane] == POSITION else 0.0
        forward = axes(block, lane)[0]
        scale = 1.0 / math.sqrt(forward[0] * forward[0] + forward[1] * forward[1] + 1e-18)
        cos, sin = forward[0] * scale, forward[1] * scale
        dx = setpoint[0, lane] - position[0, lane] - block.position_error[0, lane]
        dy = setpoint[1, lane] - position[1, lane] - block.position_error[1, lane]
        vx = velocity[0, lane] + block.velocity_error[0, lane]
        vy = velocity[1, lane] + block.velocity_error[1, lane]

        ahead = within(POSITION_P * (cos * dx + sin * dy), SPEED_LIMIT) - (cos * vx + sin * vy)
        left = within(POSITION_P * (cos * dy - sin * dx), SPEED_LIMIT) - (cos * vy - sin * vx)
        pitch = _pi(steering * ahead, VELOCITY_P, VELOCITY_I, integral[0], lane, period, windup)
        roll = -_pi(steering * left, VELOCITY_P, VELOCITY_I, integral[1], lane, period, windup)
        # The attitude loop makes the estimated tilt follow, so the true tilt is off by the estimate's error.
        ex, ey = DEGREES / GRAVITY * block.tilt_error[0, lane], DEGREES / GRAVITY * block.tilt_error[1, lane]
        block.tilt[0, lane] = steering * within(roll, TILT_LIMIT) + (cos * ey - sin * ex)
        block.tilt[1, lane] = steering * within(pitch, TILT_LIMIT) - (cos * ex + sin * ey)

        dz = setpoint[2, lane] - position[2, lane]
        climb = within(
            _pi(dz, POSITION_P, HEIGHT_I, block.height_integral, lane, period, windup), SPEED_LIMIT
        )
        push = _pi(climb - velocity[2, lane], VELOCITY_P, CLIMB_I, integral[2], lane, period, windup)
        block.collective[lane] = clip(base + COMMAND_SCALE * push, LEAST_COMMAND, FULL_COMMAND)


@inlined
def _tilt_effort(block: Record, lane: int, axis: int, p: float, i: float, period: float, on: float) -> float:
    """The roll or pitch cascade's share of each motor's command."""
    error = block.tilt[axis, lane] - block.angles[axis, lane]
    wanted = _pi(error, _ANGLE_P, _TILT_I, block.angle_integral[axis], lane, period, on * _TILT_WINDUP)
    rate = DEGREES * block.spin[axis, lane]
    effort = _pi(wanted - rate, p, i, block.rate_integral[axis], lane, period, on * _RATE_WINDUP)
    effort -= _RATE_D / period * (rate - block.last_rate[axis, lane])
    block.last_rate[axis, lane] = rate
    return 0.5 * within(effort, _INT16)


@inlined
def _yaw_effort(block: Record, lane: int, yaw: float, period: float, on: float) -> float:
    wanted = _pi(-yaw, _ANGLE_P, _YAW_I, block.angle_integral[2], lane, period, on * _YAW_WINDUP)
    wanted -= _YAW_D / period * (yaw - block.last_yaw[lane])
    block.last_yaw[lane] = yaw
    error = wanted - DEGREES * block.spin[2, lane]
    effort = _pi(error, _YAW_RATE_P, _YAW_RATE_I, block.rate_integral[2], lane, period, on * _YAW_RATE_WINDUP)
    return within(effort, _INT16)


@inlined
def _running(command: float, stall: float) -> float:
    return command if command >= stall else 0.0


@kernel
def attitude_loop(block: Record, model: Record) -> None:
    """From tilt and collective thrust to the motors: front right, rear right, rear left, front left."""
    period, angles, command = model.tick, block.angles, block.command
    rate_p, rate_i, stall, peak = model.rate_p, model.rate_i, model.stall_command, model.peak_command
    # Two short loops keep the processor busier than one long chain of dependent steps.
    for lane in range(LANES):
        forward, left, up = axes(block, lane)
        flat = math.sqrt(forward[0] * forward[0] + forward[1] * forward[1])
        angles[0, lane] = degrees_of(left[2], up[2], flat)
        angles[1, lane] = degrees_of(-forward[2], flat, 1.0)
        angles[2, lane] = degrees_of(forward[1], forward[0], flat)
    for lane in range(LANES):
        on = 1.0 if block.mode[lane] > OFF else 0.0
        roll = _tilt_effort(block, lane, 0, rate_p, rate_i, period, on)
        pitch = _tilt_effort(block, lane, 1, rate_p, rate_i, period, on)
        yaw = _yaw_effort(block, lane, angles[2, lane], period, on)
        # When a motor would need more than the battery has, all give way alike: attitude comes before height.
        first, second = abs(roll + pitch) - yaw, abs(roll - pitch) + yaw
        collective = clip(block.collective[lane], 0.0, peak - (first if first > second else second))
        command[0, lane] = on * _running(collective - roll - pitch - yaw, stall)
        command[1, lane] = on * _running(collective - roll + pitch + yaw, stall)
        command[2, lane] = on * _running(collective + roll + pitch - yaw, stall)
        command[3, lane] = on * _running(collective + roll - pitch + yaw, stall)
