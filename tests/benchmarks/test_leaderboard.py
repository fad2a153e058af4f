"""The stored leaderboard is that of the code and the weights that we ship."""

import pytest

from docs.generate.leaderboard import runs
from swarm_benchmarks.comparison.plan import DEFAULT_POLICIES
from swarm_env import evaluate, labs

pytestmark = pytest.mark.filterwarnings("ignore::swarm_env.errors.ScenarioWarning")


@pytest.mark.parametrize("policy", ["flock", "robust", "generalist", "generalist-radio", "ippo", "mappo"])
def test_a_stored_success_is_flown_again_with_the_same_return(policy):
    # A failure may be chaotic, and so differ on a processor that rounds otherwise.
    stored = next(row for row in runs("labs-200")[policy][0] if row["success"] == "1")
    seed = int(stored["seed"])
    (flown,) = evaluate(policy, labs.lab(seed), labs.BACKEND, [seed])
    assert flown.success and flown.episode_return == pytest.approx(float(stored["episode_return"]), rel=1e-3)


@pytest.mark.parametrize("suite", ["labs", "hard-labs"])
def test_every_shipped_policy_flew_test_labs_and_the_better_ones_a_thousand(suite):
    flown = runs(suite, f"{suite}-200")
    for policy in DEFAULT_POLICIES:
        run = flown[policy][0]
        strong = sum(row["success"] == "1" for row in run) >= len(run) / 2
        assert len(run) >= (1000 if strong else 200), policy
        assert [int(row["seed"]) for row in run] == list(labs.TEST[: len(run)])
