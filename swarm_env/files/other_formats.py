"""Naming a file that is no table of numbers, or one that is too large to read."""

import re
from pathlib import Path

from swarm_env.errors import FormatError

MAP_ADVICE = (
    "Convert them to metres east and north of a place near the flight, as pymap3d.geodetic2enu does, and "
    "save those as x, y, z in a CSV file."
)

_EXPORT = "Save its numbers as a CSV file."
_ON_A_MAP = f"Its points are map coordinates. {MAP_ADVICE}"
_FORMATS = (
    (rb"\s*QGC WPL", "a MAVLink mission", _ON_A_MAP),
    (rb'\s*\{.*"(fileType"\s*:\s*"Plan|mission)"', "a QGroundControl mission", _ON_A_MAP),
    (rb'\s*\{.*"(Feature|FeatureCollection|LineString|Polygon)"', "a GeoJSON file", _ON_A_MAP),
    (rb"\s*<.*?\bgpx\b", "a GPX file", _ON_A_MAP),
    (rb"\s*<.*?\bkml\b", "a KML file", _ON_A_MAP),
    (rb"PK\x03\x04.*\.kml", "a KMZ file", _ON_A_MAP),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a spreadsheet or an archive", _EXPORT),
    (rb"\x93NUMPY", "a NumPy file", "Save it with numpy.savetxt."),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"#ROSBAG|\x89MCAP|SQLite format", "a ROS bag or a database", _EXPORT),
    (rb"ULog\x01", "a PX4 log", _EXPORT),
    (rb"\s*<[?!a-zA-Z]", "an XML file", _EXPORT),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "a JSON file", _EXPORT),
)
_CHUNK = 1 << 20
# Text, lines and numbers together take several times this in memory.
_MOST_BYTES = 256 * _CHUNK


def check_table(path: Path, most_rows: int) -> None:
    """Refuse another format, or far more lines than `most_rows`, before the file is held in memory."""
    try:
        with path.open("rb") as file:
            chunk = file.read(_CHUNK)
            head = chunk[:8192].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
            for pattern, name, advice in _FORMATS:
                if re.match(pattern, head, re.DOTALL):
                    raise FormatError(f"{path} is {name}, and not a table of numbers. {advice}")
            lines = size = 0
            while chunk:
                lines, size = lines + max(chunk.count(b"\n"), chunk.count(b"\r")), size + len(chunk)
                # Some programs leave an empty line after each row.
                if lines > 3 * most_rows:
                    raise too_many_rows(path, most_rows)
                if size > _MOST_BYTES:
                    raise FormatError(
                        f"{path} is over {_MOST_BYTES // _CHUNK} MB. Keep fewer rows or columns."
                    )
                chunk = file.read(_CHUNK)
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from None


def too_many_rows(path: Path, most_rows: int) -> FormatError:
    return FormatError(f"{path} has more than {most_rows:,} rows. Cut it, or keep every tenth row.")
