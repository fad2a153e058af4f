"""Turning a formula as it is printed, or typed for MATLAB or NumPy, into Python's notation."""

import re
import unicodedata

from swarm_env.errors import CurveError
from swarm_env.files.typed_toml import MINUS_SIGNS

_SIGNS = str.maketrans(
    {
        **dict.fromkeys(MINUS_SIGNS, "-"),
        **dict.fromkeys("×·⋅∙•∗", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        "^": "**",
        "φ": "phi",
        "Φ": "phi",
        "π": "pi",
        "√": "sqrt",
        "\N{ZERO WIDTH SPACE}": "",
    }
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
_POWER_OF_FUNCTION = re.compile(
    r"\b(?!(?:s|pi|phi)\b)([A-Za-z]+) ?\*\* ?(-?[0-9.]+|\(-?[0-9.]+\)|\{-?[0-9.]+\}) ?\("
)
_ADVICE = {"°": "Angles are in radians: write 30° as 30*pi/180.", "|": "Write abs(...)."}


def in_python(text: str) -> str:
    """The same formula with only ASCII signs, and with `sin^2(x)` as `(sin(x)**2)`."""
    # Letters alone, such as a typeset 𝜙: the same would turn 2½ into 21/2.
    text = "".join(unicodedata.normalize("NFKC", each) if each.isalpha() else each for each in text)
    text = re.sub(f"[{_RAISED}]+", lambda power: f"^({power[0].translate(_LOWERED)})", text)
    text = re.sub(r"\s+", " ", text.translate(_SIGNS)).strip()
    text = re.sub(r"\.(?=[*/])|\b(?:np|numpy|math)\.(?=[a-z])", "", text)
    for stray in re.findall(r"[^ -~]|[#|\\$!]", text):
        name = unicodedata.name(stray, f"U+{ord(stray):04X}").lower()
        raise CurveError(
            f"the character {stray!r} ({name}) has no meaning here. {_ADVICE.get(stray, '')}".strip()
        )
    if re.search(r"[0-9],[0-9]", text):
        raise CurveError("a comma is not allowed in a number. Write a decimal point, as in 0.5.")
    while (found := _POWER_OF_FUNCTION.search(text)) and (end := _closing_bracket(text, found.end())):
        function, power = found[1], found[2].strip("(){}")
        if power.startswith("-"):
            raise CurveError(f"{function}^{power} is ambiguous. Write a{function}(...) or 1/{function}(...).")
        text = f"{text[: found.start()]}({function}({text[found.end() : end]})**{power}){text[end + 1 :]}"
    return text


def _closing_bracket(text: str, start: int) -> int | None:
    depth = 1
    for place in range(start, len(text)):
        depth += (text[place] == "(") - (text[place] == ")")
        if depth == 0:
            return place
    return None
