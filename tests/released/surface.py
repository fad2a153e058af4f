"""Prints the public surface of the installed swarm-env as JSON, as in each `stored/surface.json`.

Each entry is a dotted name. A callable has its parameters, and a command's option has its default.
"""

import dataclasses
import enum
import importlib.util
import inspect
import json
import pkgutil
from importlib.metadata import entry_points

import gymnasium
import typer

import swarm_env
from swarm_env import encircle_v0, errors

MODULES = (
    "",
    ".encircle_v0",
    ".backends",
    ".emulator",
    ".testing",
    ".columns",
    ".labs",
    ".adapters.gymnasium",
)
OPTIONAL = {"stable_baselines3": "swarm_env.adapters.sb3", "torchrl": "swarm_env.adapters.torchrl"}
PROGRAMS = {"swarm-env": "swarm_env.cli.commands", "swarm-bench": "swarm_benchmarks.commands"}
OURS = ("swarm_env", "swarm_controllers")


def plain(value):
    if isinstance(value, enum.Enum):
        return value.value
    return value if isinstance(value, bool | int | float | str | None) else "..."


def parameters(function):
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [plain(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def members(name, thing):
    """The public attributes of a class or an object, but for those that a library's base class brings."""
    kind = thing if isinstance(thing, type) else type(thing)
    names = {key for base in kind.__mro__ if base.__module__.startswith(OURS) for key in vars(base)}
    names |= {*getattr(kind, "model_fields", ()), *vars(thing)} if thing is not kind else set()
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for key in sorted(key for key in names if not key.startswith(("_", "model_"))):
        value = inspect.getattr_static(kind, key, None)
        is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
        yield f"{name}.{key}", parameters(getattr(kind, key)) if is_method else None


def described(name, thing):
    if isinstance(thing, enum.EnumType):
        yield from ((f"{name}.{each.name}={each.value}", None) for each in thing)
    elif isinstance(thing, type) and issubclass(thing, Exception):
        yield from ((f"{name} is {base.__name__}", None) for base in thing.__mro__[:-3])
    else:
        yield name, parameters(thing) if callable(thing) else None
        yield from members(name, thing) if isinstance(thing, type) else ()


def objects():
    scenario = swarm_env.Scenario.load("churn")
    yield "Scenario()", scenario
    for table in ("curve", "start", "bounds", "vehicle", "faults", "reward", "sensing", "safety"):
        yield f"Scenario().{table}", getattr(scenario, table)
    yield "Scenario().events[0]", scenario.events[0]
    yield "parallel_env()", encircle_v0.parallel_env(scenario)
    yield "raw_env()", encircle_v0.raw_env(scenario)
    yield "gymnasium.make()", gymnasium.make("swarm_env/Encircle-v0", scenario=scenario).unwrapped
    yield "gymnasium.make_vec()", gymnasium.make_vec("swarm_env/Encircle-v0", scenario=scenario)
    yield "BatchEnv()", swarm_env.BatchEnv(scenario)
    yield "make_policy()", swarm_env.make_policy("hover", scenario)


def commands():
    for program, package in PROGRAMS.items():
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
            app = typer.Typer(add_completion=False)
            app.command()(importlib.import_module(f"{package}.{module.name}").command)
            options = typer.main.get_command(app).params
            arguments = [each for each in options if not each.opts[0].startswith("-")]
            for each in options:
                flags = (
                    [f"#{arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
                )
                for flag in flags:
                    yield f"{program} {module.name} {flag}", plain(each.default)


def surface():
    from swarm_controllers.learned import read_weights

    found = dict(described("read_weights", read_weights))
    installed = [module for library, module in OPTIONAL.items() if importlib.util.find_spec(library)]
    for module in map(importlib.import_module, [f"swarm_env{name}" for name in MODULES] + installed):
        for name in module.__all__:
            found.update(described(f"{module.__name__}.{name}", getattr(module, name)))
    for name, error in inspect.getmembers(errors, inspect.isclass):
        found.update(described(f"errors.{name}", error))
    for group in ("swarm_env.policies", "swarm_env.backends", "swarm_env.views", "swarm_env.rewards"):
        found.update(
            {f"{group}:{point.name}": parameters(point.load()) for point in entry_points(group=group)}
        )
    for name, thing in objects():
        found.update(members(name, thing))
    return found | dict(commands())


if __name__ == "__main__":
    print(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(surface().items())) + "\n}"
    )
