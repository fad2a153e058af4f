"""The forces on one drone, and its motion as a rigid body above a floor."""

import math

from swarm_env.backends.quadrotor.blocks import ABSENT, LANES
from swarm_env.backends.quadrotor.controller import FULL_COMMAND
from swarm_env.backends.quadrotor.rotations import axes, total_thrust
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, dot, within
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Record

# The ground effect's formula has no bound at the floor. gym-pybullet-drones stops it at this gain too.
_MOST_CUSHION = 4.0 / 15.0
# rad/s. Far past any flight, it keeps a wreck's explicit integration finite.
_MOST_SPIN = 100.0


@inlined
def ground_gain(height: float, cushion: float) -> float:
    """The factor by which the floor raises thrust."""
    return 1.0 + clip(cushion / (height * height + 1e-12), 0.0, _MOST_CUSHION)


@inlined
def _follow(thrust: float, wanted: float, blend: float) -> float:
    # The tiny term stops a dead motor's decay short of subnormal numbers, which are slow.
    return thrust + blend * (wanted + 1e-30 - thrust)


@kernel
def exert(block: Record, model: Record) -> None:
    """Let the motors follow their commands for a tick, and sum the forces and torques, gravity apart."""
    blend, newtons, floor, cushion = (
        model.motor_blend,
        model.max_thrust / FULL_COMMAND,
        model.floor,
        model.cushion,
    )
    lever, twist, per_weight = model.lever, model.torque_per_thrust, 1.0 / (model.mass * GRAVITY)
    drag, axial_drag, drag_lever = model.drag, model.axial_drag, model.drag_lever
    thrust, velocity, wind = block.thrust, block.velocity, block.wind
    for lane in range(LANES):
        # Spelled out, because a loop inside this one would keep it from becoming SIMD.
        gain = newtons * block.strength[lane]
        thrust[0, lane] = _follow(thrust[0, lane], gain * block.command[0, lane], blend)
        thrust[1, lane] = _follow(thrust[1, lane], gain * block.command[1, lane], blend)
        thrust[2, lane] = _follow(thrust[2, lane], gain * block.command[2, lane], blend)
        thrust[3, lane] = _follow(thrust[3, lane], gain * block.command[3, lane], blend)
        total = total_thrust(block, lane)
        forward, left, up = axes(block, lane)
        airspeed = (
            velocity[0, lane] - wind[0, lane],
            velocity[1, lane] - wind[1, lane],
            velocity[2, lane] - wind[2, lane],
        )
        rotor_speed = math.sqrt(total * per_weight)
        drag_x = -drag * rotor_speed * dot(airspeed, forward)
        drag_y = -drag * rotor_speed * dot(airspeed, left)
        lift = total * ground_gain(block.position[2, lane] - floor, cushion)
        lift -= axial_drag * rotor_speed * dot(airspeed, up)
        block.drag[0, lane] = sideways_x = drag_x * forward[0] + drag_y * left[0]
        block.drag[1, lane] = sideways_y = drag_x * forward[1] + drag_y * left[1]
        block.force[0, lane] = sideways_x + lift * up[0]
        block.force[1, lane] = sideways_y + lift * up[1]
        block.force[2, lane] = drag_x * forward[2] + drag_y * left[2] + lift * up[2] - block.downwash[lane]

        a, b, c, d = thrust[0, lane], thrust[1, lane], thrust[2, lane], thrust[3, lane]
        block.torque[0, lane] = lever * ((c + d) - (a + b)) - drag_lever * drag_y
        block.torque[1, lane] = lever * ((b + c) - (a + d)) + drag_lever * drag_x
        block.torque[2, lane] = twist * ((b + d) - (a + c))


@kernel
def integrate(block: Record, model: Record) -> None:
    """One tick of semi-implicit Euler. The floor stops a drone dead and lays it flat."""
    tick, per_mass = model.tick, 1.0 / model.mass
    rest = model.floor + 0.5 * model.body_height if model.finds_contacts else -math.inf
    ix, iy, iz = model.inertia[0], model.inertia[1], model.inertia[2]
    per_ix, per_iy, per_iz = 1.0 / ix, 1.0 / iy, 1.0 / iz
    position, velocity, attitude, spin = block.position, block.velocity, block.attitude, block.spin
    force, torque = block.force, block.torque
    for lane in range(LANES):
        h = 0.0 if block.mode[lane] == ABSENT else tick
        lightness = 1.0 / block.heaviness[lane]
        vx = velocity[0, lane] + h * lightness * per_mass * force[0, lane]
        vy = velocity[1, lane] + h * lightness * per_mass * force[1, lane]
        vz = velocity[2, lane] + h * (lightness * per_mass * force[2, lane] - GRAVITY)
        p, q, r = spin[0, lane], spin[1, lane], spin[2, lane]
        p, q, r = (
            p + h * per_ix * (lightness * torque[0, lane] + (iy - iz) * q * r),
            q + h * per_iy * (lightness * torque[1, lane] + (iz - ix) * r * p),
            r + h * per_iz * (lightness * torque[2, lane] + (ix - iy) * p * q),
        )

        height = position[2, lane] + h * vz
        grounded = (height < rest) & (h > 0.0)
        impact, speed = block.impact[lane], math.sqrt(vx * vx + vy * vy + vz * vz)
        block.impact[lane] = speed if grounded & (speed > impact) else impact
        free = 0.0 if grounded else 1.0
        position[0, lane] += free * h * vx
        position[1, lane] += free * h * vy
        position[2, lane] = rest if grounded else height
        velocity[0, lane], velocity[1, lane], velocity[2, lane] = free * vx, free * vy, free * vz
        spin[0, lane] = p = free * within(p, _MOST_SPIN)
        spin[1, lane] = q = free * within(q, _MOST_SPIN)
        spin[2, lane] = r = free * within(r, _MOST_SPIN)

        x, y, z, w = attitude[0, lane], attitude[1, lane], attitude[2, lane], attitude[3, lane]
        x, y, z, w = (
            x + 0.5 * h * (w * p + y * r - z * q),
            y + 0.5 * h * (w * q + z * p - x * r),
            z + 0.5 * h * (w * r + x * q - y * p),
            w - 0.5 * h * (x * p + y * q + z * r),
        )
        # Flat and upright means x = y = 0; flat on its back, z = w = 0.
        tilted, upright = x * x + y * y, z * z + w * w
        keep_xy, keep_zw = (free, 1.0) if upright >= tilted else (1.0, free)
        scale = 1.0 / math.sqrt(keep_xy * tilted + keep_zw * upright)
        attitude[0, lane], attitude[1, lane] = keep_xy * scale * x, keep_xy * scale * y
        attitude[2, lane], attitude[3, lane] = keep_zw * scale * z, keep_zw * scale * w
