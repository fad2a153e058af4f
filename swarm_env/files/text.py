"""Reading text as people save it, and writing it so that a kill loses nothing."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from swarm_env.errors import FormatError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text, from UTF-8, UTF-16 or UTF-32, with every line ending as a newline."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from None
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise FormatError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {encoding.upper()} text. "
            "Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that it is always either the old one or the new one, whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing_to(path):
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Put `path` into an OSError. That of a full disk or a quota names no file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def check_version(source: object, what: str, version: object, newest: int) -> None:
    """Refuse a file from a later release, or one without a version. `source` is what messages call it."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise FormatError(f"{source} has no valid {what} version")
    if version > newest:
        raise FormatError(
            f"{source} has {what} version {version}, and this swarm-env reads up to {newest}. "
            "Upgrade swarm-env."
        )
