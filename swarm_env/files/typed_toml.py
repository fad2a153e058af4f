"""TOML as people type it, or paste it from a paper: `.9`, `−1`, `True`, curly quotes and no-break spaces."""

import json
import re
import tomllib
from typing import Any

MINUS_SIGNS = "\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}"
"""What a word processor or a typeset formula has in place of `-`."""

_TOKEN = re.compile(
    r"""(?P<text>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)"""
    r"|[“„‘](?P<curly>[^“”‘’\n]*)[”“’]"
    r"|(?P<space>[^\S\n\t ]|\N{ZERO WIDTH SPACE})"
    r"""|(?P<word>[^\s\N{ZERO WIDTH SPACE}\[\]{},="'\#]+)(?P<key>(?=\s*=))?"""
)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def read_document(text: str) -> dict[str, Any]:
    """A file's tables. Valid TOML is read as it stands, and an error keeps its line number."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_tidy(text, quote_words=False))


def read_value(text: str) -> Any:
    """One value from a command line: a number, a truth value, a list or a table, and otherwise text.

    A list may also be written `(1, 2, 3)` or `1,2,3`. Words in it need no quotes, which a shell takes away.
    """
    listed = re.sub(r"\(([^()]*,[^()]*)\)", r"[\1]", text)
    if listed.count(",") > 1 and all(_number(each.strip()) for each in listed.split(",")):
        listed = f"[{listed}]"
    for attempt in (text, _tidy(listed, quote_words=listed.startswith(("[", "{")))):
        try:
            return tomllib.loads(f"value = {attempt}")["value"]
        except (ValueError, RecursionError):
            continue
    try:
        return float(text)
    except ValueError:
        return text


def _tidy(text: str, quote_words: bool) -> str:
    def tidied(token: re.Match[str]) -> str:
        if token["curly"] is not None:
            return json.dumps(token["curly"], ensure_ascii=False)
        word = token["word"]
        if word is None or token["key"] is not None:
            return " " if token["space"] else token[0]
        if word.lower() in ("true", "false"):
            return word.lower()
        return _number(word) or (json.dumps(word, ensure_ascii=False) if quote_words else word)

    return _TOKEN.sub(tidied, text)


def _number(word: str) -> str | None:
    """A number as TOML spells it. `500` in `1,500` stays as it is, and `000` in `1,000` is no number."""
    plain = re.sub(f"[{MINUS_SIGNS}]", "-", word)
    if not _NUMBER.fullmatch(plain) or re.match(r"[+-]?0[0-9]", plain):
        return None
    return plain if plain.lstrip("+-").isdigit() else repr(float(plain))
