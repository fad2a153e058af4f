"""Making the environments known to PettingZoo and Gymnasium."""

from typing import Any

import gymnasium
import pettingzoo


class _SpecArguments(dict[str, Any]):
    """Keeps `make_vec(wrappers=..., vector_kwargs=...)` working, as it does without a vector entry point.

    Gymnasium refuses those two beside such an entry point, before it calls it. But first it offers each of
    them to the spec's arguments, as the default of a `pop`. This takes them, for the entry point to honour.
    """

    _mode_is_ours = False

    def pop(self, key: str, /, *default: Any) -> Any:
        value = super().pop(key, *default)
        if key == "vectorization_mode":
            self._mode_is_ours = value is None
        elif key in ("wrappers", "vector_kwargs") and value and self._mode_is_ours:
            self.setdefault("as_sync", {})[key] = value
            return type(value)()
        return value


def register() -> None:
    # Older releases of PettingZoo have no registry.
    if hasattr(pettingzoo, "register"):
        pettingzoo.register("parallel", "swarm_env/encircle-v0", "swarm_env.encircle_v0:parallel_env")
        pettingzoo.register("aec", "swarm_env/encircle-v0", "swarm_env.encircle_v0:env")
    gymnasium.register(
        "swarm_env/Encircle-v0",
        "swarm_env.envs.single:EncircleEnv",
        vector_entry_point="swarm_env.adapters.gymnasium:make_vector_env",
    )
    gymnasium.spec("swarm_env/Encircle-v0").kwargs = _SpecArguments()
