"""Digests of whole episodes, and of labs. Never edit it: release 2291547 printed `stored/episodes.json`.

A digest is a sum with fixed, irregular weights. Unlike a hash, it moves only a little when rounding does.
"""

import dataclasses
import hashlib
import json

import numpy as np

import swarm_env
from swarm_env import columns, labs

SEEDS = (5, 6)
INFOS = ("active", "crashed", "collided", "path_error_m", "gap_error_deg", "rate", "correction_m")
METRICS = (
    *("gap_error_deg", "settling_time_s", "path_error_m", "rate", "least_separation_m", "collisions"),
    *("crashes", "episode_return", "success", "intervention_share", "correction_m"),
)
LABS = [*range(100), *labs.VALIDATION[:100], *labs.TEST[:100]]


class Tangle(swarm_env.Policy):
    """Open loop: drones overtake, bunch up, or head for the floor. So they collide and crash."""

    def start(self, rows):
        self.targets = None

    def compute(self, observations):
        if self.targets is None:
            phases = observations[:, columns.PHASE].astype(float)
            self.targets, diving = self.context.curve.point(phases + 1.5 * np.sin(2.0 * phases)), phases < 1.2
            self.targets[diving] = observations[diving, columns.POSITION] * [1.0, 1.0, -1.0]
        return self.targets


LINK = {"position_noise": 0.01, "delay": 0.2, "loss": 0.3}
AIR = {"wind": [0.4, -0.2, 0.0], "gust": 0.2}
EVENTS = [{"time": 0.8, "join": 2}, {"time": 1.5, "leave": "drone_1"}, {"time": 2.0, "join": 1}]
TRAVEL = [[0.0, 0.0, 0.0, 0.0], [5.0, 0.8, -0.4, 0.2]]
LOOP = [[1.6, 0, 1.2], [0.9, 1.2, 1.4], [-0.6, 1.3, 1.3], [-1.5, 0.1, 1.1], [-0.8, -1.2, 1.2], [0.8, -1, 1.4]]
SHIELD = {"safety": {"shield": True}}
SMALL = {"drones": 4, "duration": 3.0, "curve": {"radius": 1.5, "rate": 0.3}, "start": {"offset": 0.2}}
LARGE = SMALL | {"drones": 70, "duration": 2.2, "curve": {"shape": "circle", "radius": 9.0, "rate": -0.05}}
LOW = SMALL | {"drones": 6, "curve": {"shape": "circle", "radius": 0.9, "center": [0.0, 0.0, 0.6]}}
HUDDLE = {"start": {"arc": 0.03, "offset": 1.0}}  # so close in phase that noise changes their order
FAULTY = {"faults": LINK | AIR, "events": EVENTS, "sensing": {"nearby": 3, "range": 2.5}}

SCENARIOS = {
    "plain": ("paper", SMALL | {"duration": 12.0}),
    "faults": ("paper", SMALL | FAULTY),
    "fixed": ("paper", SMALL | FAULTY | HUDDLE | {"neighbors": "fixed", "sensing": {"nearby": 1}}),
    "loss": (
        "paper",
        SMALL | {"faults": {"loss": 0.5}, "drones": 14, "curve": {"radius": 3.0, "rate": -0.2}},
    ),
    "travel": ("paper", SMALL | FAULTY | {"curve": {"waypoints": LOOP, "speed": -0.4, "travel": TRAVEL}}),
    "vehicle": (
        "paper",
        SMALL | {"vehicle": {"model": "nanobench", "latency_spread": 0.1, "mass_spread": 0.1}},
    ),
    "crashes": (Tangle, LOW | {"faults": LINK, "neighbors": "fixed", "sensing": {"nearby": 2}}),
    "shield": (Tangle, LOW | FAULTY | SHIELD | {"curve": LOW["curve"] | {"travel": TRAVEL}}),
    "large": ("paper", LARGE | FAULTY),
    "large, shield": ("paper", LARGE | FAULTY | SHIELD | {"start": {"offset": 1.0}}),
    "large, crashes": (
        Tangle,
        LARGE | {"curve": {"shape": "circle", "radius": 6.0, "center": [0, 0, 0.6], "rate": 0.1}},
    ),
}
ON = {
    "double-integrator": [name for name in SCENARIOS if name != "vehicle"],
    "quadrotor": list(SCENARIOS),
    "pybullet": ["faults", "travel", "crashes", "shield", "large"],
}
CASES = [f"{backend}: {name}" for backend, names in ON.items() for name in names]


def digest(values):
    """One number for each entry of the last axis, of about the size of the values."""
    rows = np.reshape(values, (-1, np.shape(values)[-1])).astype(float)
    weights = np.sin(np.arange(1, len(rows) + 1) ** 2.0)
    return (weights @ rows / np.sqrt(len(rows))).round(6).tolist()


def episode(case):
    backend, name = case.split(": ")
    policy, data = SCENARIOS[name]
    if backend == "double-integrator" and "wind" in data.get("faults", {}):
        data = data | {"faults": LINK}
    scenario = swarm_env.Scenario.from_data(data)
    seeds = SEEDS[: 1 if backend == "pybullet" else 2]
    env = swarm_env.BatchEnv(scenario, backend, len(seeds))
    pilot = swarm_env.make_policy(policy, scenario, backend)

    observations, infos = env.reset(seed=seeds[0])
    found = {"first observations": digest(observations)}
    found["first infos"] = digest(np.stack([infos[key] for key in INFOS], axis=-1))
    history = []
    for _ in range(scenario.steps):
        observations, rewards, _, cut, infos = env.step(pilot.act(observations))
        state = (env.final_state if cut.all() else env.state()).reshape(len(seeds), -1, 7)
        stacked = np.stack([infos[key] for key in INFOS], axis=-1)
        history.append(
            [each.copy() for each in (infos["final_observation"], rewards[..., None], stacked, state)]
        )
    env.close()
    names = ("observations", "rewards", "infos", "state")
    found |= dict(zip(names, map(digest, zip(*history, strict=True)), strict=True))
    found["next start"] = digest(observations)
    for seed, metrics in zip(seeds, swarm_env.evaluate(policy, scenario, backend, seeds), strict=True):
        figures = dataclasses.asdict(metrics)
        found[f"metrics {seed}"] = [
            None if figures[key] is None else round(figures[key], 6) for key in METRICS
        ]
    return found


def drawn(lab):
    """What a lab's seed fixes, by the keys of this release. It is rounded, and so the same everywhere."""
    keys = {
        "curve": ("omega_x", "omega_y", "waypoints", "speed", "travel")
        + (() if lab.curve.waypoints else ("radius", "center")),
        "start": ("separation",),
        "faults": ("position_noise", "delay", "loss", "wind", "gust", "gust_time"),
    }
    return [
        [lab.name, lab.drones, lab.duration, lab.dt, lab.neighbors, lab.safety_radius, lab.vehicle.model],
        [[box.low, box.high] for box in (lab.arena, lab.start.region)],
        [[event.time, event.join, event.leave] for event in lab.events],
        [[getattr(getattr(lab, table), key) for key in keys[table]] for table in keys],
    ]


def measured(lab):
    """What is worked out from it."""
    curve, phases = lab.curve, np.arange(1.0, 7.0)
    points = curve.point(phases)
    boxes = [lab.bounds.low, lab.bounds.high, lab.moving_bounds.low, lab.moving_bounds.high]
    vectors = np.vstack([points, curve.tangent(phases), curve.displacement(10.0 * phases), boxes])
    near = [*curve.phase(points + 0.1), *curve.distance(points + 0.1)]
    return [curve.length, curve.rate, curve.radius, *curve.center, *vectors.ravel(), *near]


def lab_digests():
    """For each ten labs, a hash of what was drawn, and a digest of what follows from it."""
    found = {}
    for first in range(0, len(LABS), 10):
        ten = [labs.lab(seed) for seed in LABS[first : first + 10]]
        text = json.dumps([drawn(lab) for lab in ten])
        numbers = np.reshape([measured(lab) for lab in ten], (-1, 1))
        found[ten[0].name] = [hashlib.sha256(text.encode()).hexdigest()[:12], *digest(1000.0 * numbers)]
    return found


if __name__ == "__main__":
    everything = {case: episode(case) for case in CASES} | {"labs": lab_digests()}
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in everything.items()) + "\n}")
