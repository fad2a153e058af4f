"""What the forms with many worlds share."""

from typing import Any

from numpy.typing import NDArray

from swarm_env.envs.arguments import refuse_scenario
from swarm_env.envs.restorable import Restorable
from swarm_env.envs.sources import load_sources
from swarm_env.envs.worlds import Worlds
from swarm_env.scenarios.scenario import Scenario


class ManyWorlds(Restorable):
    _WRAPPED = "_worlds"
    _worlds: Worlds

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenario that each world flies now."""
        return self._worlds.scenarios

    @scenarios.setter
    def scenarios(self, value: object) -> None:
        self._keep("scenarios", value)

    @property
    def scenario(self) -> Scenario:
        """The one scenario of all worlds. A batch of different ones has `scenarios` only."""
        first, *others = self._worlds.sources
        if not (isinstance(first, Scenario) and all(each == first for each in others)):
            raise AttributeError("these worlds fly different scenarios, which are in .scenarios")
        return first

    @scenario.setter
    def scenario(self, value: object) -> None:
        self._keep("scenario", value)

    def raw_observations(self) -> NDArray[Any]:
        """(worlds, drones, 7 or more) What the view made the latest observations from. Padding is 0."""
        return self._worlds.raw_observations()

    def _keep(self, name: str, value: object) -> None:
        """These attributes only tell what is flown. A subclass's constructor may repeat that."""
        if not hasattr(self, "_worlds"):
            return
        given, sources = load_sources(value), self._worlds.sources
        if given not in (sources, list(self.scenarios)) and any([each] != given for each in sources):
            refuse_scenario(name)
