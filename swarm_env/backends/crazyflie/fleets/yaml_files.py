"""Reading the YAML files of Crazyswarm2."""

import os
from typing import Any

import yaml

from swarm_env.errors import FormatError

_TAG = "tag:yaml.org,2002:"
_READ_AS_TEXT = {_TAG + kind for kind in ("int", "float", "bool", "null", "timestamp")}
_KEYS_OF_NAMES = ("type", "hostname")


class _Loader(yaml.SafeLoader):
    """Names stay as they were typed, so `01` is not 1 and `no` is not false.

    A key must not appear twice: PyYAML would keep only the last, and so drop a drone unseen.
    """

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node: yaml.MappingNode = super().compose_mapping_node(anchor)
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} appears twice", key.start_mark)
                seen.add(key.value)
                names = (key, value) if key.value in _KEYS_OF_NAMES and value.value else (key,)
                for name in names:
                    if isinstance(name, yaml.ScalarNode) and name.tag in _READ_AS_TEXT:
                        name.tag = _TAG + "str"
        return node


def parse_yaml(text: str, path: str | os.PathLike[str]) -> Any:
    """Plain data only: no tag can build an object or run code."""
    try:
        return yaml.load(text.replace("\N{NO-BREAK SPACE}", " "), _Loader)  # as pasted from a web page
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tab = "'\\t'" in str(error.problem)
        problem = "YAML allows no tabs here; use spaces" if tab else error.problem
        raise FormatError(f"{path}, line {line}: {problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
