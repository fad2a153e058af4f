"""Steps crazyflow when told to. It is run as a script by an interpreter that need not have swarm-env.

Arguments: worlds and drones. Each line of input flies one step, and is answered with the drone-seconds flown.
"""

import sys

import numpy as np

# Setpoints go in and positions come out at 10 Hz, as in our scenario.
_DT = 0.1
_FREQUENCY = 500


def serve(worlds: int, drones: int) -> None:
    answers, sys.stdout = sys.stdout, sys.stderr
    from crazyflow import Control, Drone, Dynamics, Sim

    sim = Sim(worlds, drones, Drone.cf2x_L250, Dynamics.first_principles, Control.state, freq=_FREQUENCY)
    sim.reset()
    # Position, velocity, acceleration, a quaternion (x, y, z, w) and body rates.
    command = np.zeros((worlds, drones, 16))
    command[..., 2] = command[..., 12] = 1.0
    for step, _ in enumerate(sys.stdin):
        phase = 0.15 * _DT * step + np.arange(drones) * (2.0 * np.pi / drones)
        command[..., 0], command[..., 1] = np.cos(phase), np.sin(phase)
        sim.state_control(command)
        sim.step(round(_DT * _FREQUENCY))
        if not np.isfinite(np.asarray(sim.data.states.pos)).all():
            raise FloatingPointError("crazyflow's positions are no longer finite")
        print(worlds * drones * _DT, file=answers, flush=True)


if __name__ == "__main__":
    serve(*map(int, sys.argv[1:]))
