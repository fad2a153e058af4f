"""MkDocs hooks that turn the repository's plain Markdown into the site.

The README becomes the home page, a file that a page links to outside docs/ is brought into the site, and the
summaries in api.md give way to whole docstrings.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
_OUTER_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
_SUMMARY = re.compile(r"^### `([\w.]+)`\n\n.*$", re.MULTILINE)
_SHOWN_AS_CODE = {".py": "python", ".toml": "toml", ".yaml": "yaml", "": "text"}

_origins: dict[str, str] = {}
"""Where in the repository each file that was brought in comes from."""


def _place(path: str) -> str:
    """Where a file of the repository lies in the site's source."""
    if path in _OUTER_PAGES:
        return _OUTER_PAGES[path]
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"files/{path}" + ".md" * (Path(path).suffix in _SHOWN_AS_CODE)


def _target(page: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def _with_docstrings(markdown: str) -> str:
    # The anchor is the one that the heading has in the repository.
    return _SUMMARY.sub(lambda m: f'<a id="{m[1].replace(".", "").lower()}"></a>\n\n::: {m[1]}', markdown)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    _origins.clear()
    waiting = [*_OUTER_PAGES, *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    while waiting:
        path = waiting.pop()
        source, place = ROOT / path, _place(path)
        # A link that leads nowhere stays as it is, and MkDocs warns of it.
        if place in _origins or not source.exists():
            continue
        _origins[place] = path
        if source.suffix == ".md":
            links = _LINK.findall(_with_docstrings(source.read_text(encoding="utf-8")))
            waiting += [_target(path, link) for link in links]
        if path.startswith("docs/"):
            continue
        if source.is_dir():
            content = "".join(f"{each.name}\n" for each in sorted(source.iterdir())).encode()
        else:
            content = source.read_bytes()
        if source.suffix in _SHOWN_AS_CODE:
            content = f"# {path}\n\n````{_SHOWN_AS_CODE[source.suffix]}\n".encode() + content + b"````\n"
        listed = InclusionLevel.INCLUDED if path in _OUTER_PAGES else InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, place, content=content, inclusion=listed))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    origin, folder = _origins[page.file.src_uri], posixpath.dirname(page.file.src_uri)
    if not origin.endswith(".md"):
        return markdown
    if origin == "docs/api.md":
        markdown = _with_docstrings(markdown)
    return _LINK.sub(
        lambda link: posixpath.relpath(_place(_target(origin, link[0])), folder or "."), markdown
    )
