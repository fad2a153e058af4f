"""Checking a link's address before anything is opened."""

import re
from typing import NamedTuple

from swarm_env.errors import InputError

_RADIO = re.compile(r"radio://([^/]*)/([^/]*)/([^/]*)(?:/([^/?]*))?/?(\?rate_limit=[1-9][0-9]*)?")
_NETWORK = re.compile(r"(udp|tcp)://([a-z0-9][a-z0-9.-]*):([0-9]{1,5})/?")
_FACTORY_ADDRESS = "E7E7E7E7E7"
SOFTWARE_SERIAL = "50F750F7"
"""What the serial number of a software dongle begins with."""
_FORMS = "radio://DONGLE/CHANNEL/RATE/ADDRESS, udp://HOST:PORT, tcp://HOST:PORT or usb://NUMBER"


class Uri(NamedTuple):
    text: str
    """Spelled as cflib wants it."""
    drone: str
    """The same for any two URIs that reach the same drone."""
    dongle: str | None = None
    channel: int | None = None


def parse_uri(value: object) -> Uri:
    """cflib would fill in a missing channel and take an unknown rate for 2M, so it is stricter than cflib."""
    text = value.strip().lower() if isinstance(value, str) else ""
    if radio := _RADIO.fullmatch(text):
        return _parse_radio(value, radio)
    if (network := _NETWORK.fullmatch(text)) and 0 < int(network[3]) < 65536:
        host = "127.0.0.1" if network[2] == "localhost" else network[2]
        text = f"{network[1]}://{host}:{int(network[3])}"
        return Uri(text, text)
    if re.fullmatch(r"usb://[0-9]{1,3}", text):
        return Uri(text, text)
    raise InputError(f"the URI {value!r} is malformed: it must be {_FORMS}")


def is_software(dongle: str) -> bool:
    return dongle.startswith(SOFTWARE_SERIAL)


def _parse_radio(value: object, match: re.Match[str]) -> Uri:
    # Crazyswarm2 writes * for any dongle. cflib needs to be told which, and the first is always there.
    dongle, channel, rate = "0" if match[1] == "*" else match[1].upper(), match[2], match[3].upper()
    address = (match[4] or _FACTORY_ADDRESS).upper()
    checks = {
        "its dongle must be *, a number or a serial": re.fullmatch(r"[0-9]{1,3}|[0-9A-F]{10,32}", dongle),
        "its channel must be 0 to 125": re.fullmatch(r"[0-9]{1,3}", channel) and int(channel) <= 125,
        "its rate must be 250K, 1M or 2M": rate in ("250K", "1M", "2M"),
        "its address must be ten hexadecimal digits": re.fullmatch(r"[0-9A-F]{10}", address),
    }
    for rule, holds in checks.items():
        if not holds:
            raise InputError(f"the URI {value!r} is malformed: {rule}")
    dongle = str(int(dongle)) if len(dongle) <= 3 else dongle
    drone = f"{int(channel)}/{rate}/{address}"
    return Uri(f"radio://{dongle}/{drone}{match[5] or ''}", drone, dongle, int(channel))
