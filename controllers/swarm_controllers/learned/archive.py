"""NumPy archives with a JSON header: the container of weight files and of training states. No pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_env.errors import FormatError
from swarm_env.files.text import check_version, write_atomically
from swarm_env.support.plugins import misspelt_import

FORMAT_VERSION = 1
MAX_BYTES = 256_000_000
_TRAINERS_FILES = (".zip", ".pt", ".pth", ".pkl", ".ckpt")

Arrays = dict[str, NDArray[Any]]


def write_archive(path: Path, kind: str, metadata: Mapping[str, Any], arrays: Arrays) -> None:
    header = json.dumps({"format": f"swarm-env {kind}", "format_version": FORMAT_VERSION, **metadata})
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, metadata=np.array(header.encode()), **arrays)
    write_atomically(path, content.getvalue())


def read_archive(path: Path, kind: str) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays, which are all finite floating-point numbers."""
    refusal = f"{path} is not a swarm-env {kind} file, as `swarm-bench train` writes them"
    if path.suffix.lower() in _TRAINERS_FILES:
        refusal += ". A trainer's own file holds code, and is never loaded: export its network to ONNX"
    if (path.suffix == ".py" or not path.exists()) and (advice := misspelt_import(str(path))):
        raise FormatError(f"{path} is no {kind} file. {advice}")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise FormatError(f"{path} unpacks to more than {MAX_BYTES // 10**6} MB")
            metadata = json.loads(_read_array(archive, "metadata.npy").item())
            if not isinstance(metadata, dict) or metadata.get("format") != f"swarm-env {kind}":
                raise FormatError(refusal)
            check_version(path, "format", metadata.get("format_version"), FORMAT_VERSION)
            names = [name for name in archive.namelist() if name != "metadata.npy"]
            arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
    except FormatError:
        raise
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror or error}") from None
    except _DAMAGE:
        damaged = "" if path.suffix.lower() in _TRAINERS_FILES else ", or it is damaged"
        raise FormatError(refusal + damaged) from None
    for name, array in arrays.items():
        if array.dtype.kind != "f" or not np.isfinite(array).all():
            raise FormatError(f"{path}: {name} must hold finite floating-point numbers")
    return metadata, arrays


# What zipfile, NumPy and json raise between them on a file that is something else, or cut short.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)
