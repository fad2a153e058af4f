"""Messages for a name that is not known."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 20


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest one or else list them."""
    names = list(known)
    message = f"unknown {kind} {name!r}."
    if "," in str(name) and all(part.strip() in names for part in str(name).split(",")):
        return f"{message} Give one name at a time; where an option takes several, repeat it."
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"{message} Did you mean {nearest[0]!r}?"
    if not names:
        return f"{message} There are none to choose from."
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"{message} Choose from: {', '.join(names[:_MOST_LISTED])}{more}."
