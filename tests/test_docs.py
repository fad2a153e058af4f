"""The docs hold: snippets and commands run, links lead somewhere, and generated tables are current.

Commands that train, fly in real time or make films run only with SWARM_ENV_SLOW_DOCS=1 and `--timeout 0`.
"""

import os
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from docs.generate import api, commands
from docs.generate.pages import GENERATED, PAGES, ROOT, filled
from swarm_env import Scenario
from swarm_env.errors import BackendError, MissingExtraError

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SAVED_AS = re.compile(r"# (\w+\.(?:py|toml))(, continued)?\n")
SLOW = re.compile(r"^swarm-bench (train|flights)|--virtual|\.gif|--suite|paper-tuned|--policy runs/")
# These install, wait for a second terminal, replace stored results, or would reach a real drone or host.
NEVER = re.compile(r"^(?!swarm-|python \w+\.py)|^swarm-env (emulate|fly(?!.* --virtual))|benchmarks/results")
BORROWS_FILES_FROM = {"learning.md": "views.md"}


def read(page):
    return page.read_text(encoding="utf-8")


def command_lines(text):
    return [line for line in text.replace("\\\n", " ").splitlines() if line.strip()]


def save(block):
    """Write a block that begins with its file's name, and say whether it does."""
    if named := SAVED_AS.match(block):
        with Path(named[1]).open("a" if named[2] else "w", encoding="utf-8") as file:
            file.write(block)
    return bool(named)


def run_command(line, cli):
    if NEVER.search(line) or (SLOW.search(line) and not os.environ.get("SWARM_ENV_SLOW_DOCS")):
        return
    program, *arguments = shlex.split(line, comments=True)
    if program == "python":
        runpy.run_path(arguments[0], run_name="__main__")
        return
    done = cli(program, *arguments)
    if "pip install" in done.stderr and done.returncode:
        pytest.skip(done.stderr)
    # `fly` exits with 1 when a fault costs it a drone.
    assert done.returncode in ((0, 1) if "--fault" in arguments else (0,)), f"{line}\n{done.stderr}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(read(page))], ids=lambda page: page.name
)
def test_snippets_and_commands_run_in_their_order(page, cli, tmp_path, monkeypatch, recwarn):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    if page.name in BORROWS_FILES_FROM:
        for _, block in BLOCK.findall(read(page.with_name(BORROWS_FILES_FROM[page.name]))):
            save(block)
    names = {}
    try:
        for language, block in BLOCK.findall(read(page)):
            # A file that has grown since it was imported is read again, as in a new process.
            if saved := save(block):
                sys.modules.pop("mine", None)
            if language == "toml":
                data = tomllib.loads(block)
                assert "project" in data or Scenario.from_data(data).drones > 0
            elif language == "python" and not saved:
                Path("snippet.py").write_text(block, encoding="utf-8")
                names = runpy.run_path("snippet.py", names, "__main__")
            elif language == "sh":
                for line in command_lines(block):
                    run_command(line, cli)
    except MissingExtraError as error:
        pytest.skip(str(error))
    except (AssertionError, BackendError):
        if starved := [each.message for each in recwarn if "is overloaded" in str(each.message)]:
            pytest.skip(f"a flight in real time was starved: {starved[0]}")
        raise
    finally:
        sys.modules.pop("mine", None)


def test_every_command_that_is_mentioned_has_the_options_that_it_is_given():
    parsers, checked = commands.parsers(), 0
    for page in PAGES:
        lines = [line for _, block in BLOCK.findall(read(page)) for line in command_lines(block)]
        for line in [*lines, *re.findall(r"`(swarm-(?:env|bench) [^`]+)`", read(page))]:
            if mention := re.match(r"swarm-(env|bench) [a-z]+", line):
                known = {
                    flag for each in parsers[mention[0]].params for flag in (*each.opts, *each.secondary_opts)
                }
                assert set(re.findall(r"(?<=\s)--[\w-]+", line)) <= known | {"--help"}, (page.name, line)
                checked += 1
    assert checked > len(parsers)


@every_page
def test_generated_tables_equal_the_code_and_the_stored_results(page):
    assert read(page).count("<!-- generated: ") - (page.name == "CONTRIBUTING.md") == len(
        GENERATED.findall(read(page))
    )
    assert read(page) == filled(page), "Run `make tables`."


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", read(page)):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(linked)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                target
            )


def test_every_option_has_a_help_text():
    parsers = commands.parsers()
    assert [(name, each.name) for name in parsers for each in parsers[name].params if not each.help] == []


def lacks(found, name):
    """What the docstrings of a public object and of its members leave out."""
    text = api.text_of(found)
    if not text:
        yield f"{name} has no docstring"
    takes_parameters = found.is_function or (found.is_class and "__init__" in found.members)
    # A dataclass's parameters are its fields, and a backend is given its `setup` by the environment.
    if (
        takes_parameters
        and "dataclass" not in found.labels
        and "the arguments of" not in " ".join(text.split())
    ):
        for parameter in found.parameters:
            if parameter.name not in ("self", "cls") and not re.search(
                rf"\b{parameter.name}\b", text, re.IGNORECASE
            ):
                yield f"{name} does not describe {parameter.name}"
    # An adapter's members are those of its library's interface.
    if found.is_class and ".adapters." not in name:
        for key, member in found.all_members.items():
            inherited_text = any(key in base.members and base[key].docstring for base in found.mro())
            if not key.startswith(("_", "model_")) and (member.docstring or not inherited_text):
                yield from lacks(member, f"{name}.{key}")


def test_every_public_name_has_a_docstring_that_names_its_parameters():
    names = [name for group in api.groups().values() for name in group]
    assert {"swarm_env.BatchEnv", "swarm_env.errors.FormatError", "swarm_env.columns.X"} <= set(names)
    assert [fault for name in names for fault in lacks(api.find(name), name)] == []
