"""Every snippet in the README and the docs runs, and every link between them leads somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

from swarm_env import Scenario

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_snippets_run(page, tmp_path, monkeypatch):
    import runpy

    from swarm_env.errors import MissingExtraError

    monkeypatch.chdir(tmp_path)
    script = tmp_path / "snippets.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    try:
        names = runpy.run_path(str(script), run_name="__main__")
    except MissingExtraError as error:
        pytest.skip(str(error))
    assert any(not name.startswith("__") for name in names)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_toml_snippets_are_scenarios(page):
    for block in blocks(page, "toml"):
        data = tomllib.loads(block)
        assert "project" in data or Scenario.from_data(data).drones > 0


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                target
            )


def test_every_scenario_key_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)

    def keys(table):
        for key, value in table.items():
            yield key
            yield from keys(value) if isinstance(value, dict) else ()

    assert [key for key in keys(Scenario().model_dump()) if not re.search(rf"[`\[.]{key}[`\].]", text)] == []
