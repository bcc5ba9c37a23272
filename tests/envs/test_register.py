"""Presets, and other people's environments."""

import copy
import csv
import json
import math
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from support import ROOT, as_a_new_program, cli, cli_json, code_blocks, score, trained

from pricing_gym import agents, baselines, bound, compare, evaluate, expected_value, register
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation import runners

STORE = "DecayBalancing-v0"
MODULE = """
import gymnasium as gym
import pricing_gym

print("chatter on standard output")

class Coin(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(2)

    def __init__(self, stake=1):
        self.stake = stake

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, self.stake * (action - 2 * self.np_random.random()), True, False, {}

pricing_gym.register("casino/Coin-v0", Coin, baselines={"bold": lambda env: lambda seen: 1})
"""


@pytest.fixture(autouse=True)
def new_program(tmp_path):
    with as_a_new_program(tmp_path):
        yield


class Target(gym.Env):
    """Pays 1 less the distance from the action to a target, in any spaces."""

    def __init__(self, actions=None, target=1, observations=None, steps=1):
        self.action_space = actions or spaces.Discrete(2)
        self.observation_space = observations or spaces.Box(0, 1, (1,))
        self.target, self.steps = target, steps

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(0)
        self.seen, self.left = self.observation_space.sample(), self.steps
        return copy.deepcopy(self.seen), {}

    def step(self, action):
        assert action in self.action_space
        self.left -= 1
        reward = 1 - np.abs(np.subtract(action, self.target)).mean()
        return copy.deepcopy(self.seen), reward, self.left == 0, False, {}


def test_a_preset_is_its_base_with_other_defaults():
    register("Big-v0", STORE, {"inventory": 9, "clock": 2})
    register(
        "Bigger-v0", "Big-v0", {"inventory": 12}, baselines={"mine": lambda env: lambda _: [0]}
    )
    preset, spelt = (
        gym.make("Bigger-v0", salvage=1),
        gym.make(STORE, inventory=12, clock=2, salvage=1),
    )
    assert baselines.names(preset) == ["mine", *baselines.names(spelt)]
    assert score("greedy", preset, 200) == score("greedy", spelt, 200)
    assert score("mine", preset, 20) == evaluate(lambda _: [0], spelt, 20)
    assert gym.make_vec("Bigger-v0", 3).problem.arguments["inventory"] == 12
    assert gym.make(STORE).unwrapped.problem.arguments["inventory"] == 5


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((STORE, Target), {}, "DecayBalancing-v0 is already registered"),
        (("CartPole-v1", STORE), {}, "CartPole-v1 is already registered"),
        (("CartPole", Target), {}, "cannot be registered"),
        (("no spaces", Target), {}, "cannot be registered"),
        (("mine:New-v0", Target), {}, "without a module"),
        (("New-v0", "DecayBalancin-v0"), {}, "Did you mean 'DecayBalancing-v0'"),
        (("New-v0", STORE, {"inventory": -1}), {}, "inventory"),
        (("New-v0", STORE), {"bound": lambda env: 1}, "takes no bound"),
        (("New-v0", Target()), {}, "or of gymnasium.Env"),
        (("New-v0", Target), {"bound": 12.5}, "bound must be a function"),
        (("New-v0", Target), {"baselines": {"a": 1}}, "baselines.'a'. must be a function"),
        (("New-v0", Target, [1]), {}, "arguments must be a dict"),
    ],
)
def test_a_bad_registration_says_why_and_changes_nothing(arguments, keywords, message):
    before = dict(gym.registry)
    with pytest.raises(ValueError, match=message):
        register(*arguments, **keywords)
    assert gym.registry == before


def test_the_manuals_auction_earns_myersons_revenue():
    blocks = code_blocks(ROOT / "docs/adding-a-problem.md")
    exec(next(code for _, code in blocks if "class Auction" in code), {})
    env = gym.make("Auction-v0")
    result = score("myerson", env, 20_000)
    assert abs(result.mean - 5 / 12) < 4 * result.std_error < 0.01
    assert (result.reference, result.fraction) == pytest.approx((2 / 3, 1.5 * result.mean))
    gain = compare(lambda _: [0.1], lambda _: [0.0], env, 5000)
    assert abs(gain.mean - (0.1**2 - 4 / 3 * 0.1**3)) < 4 * gain.std_error < 0.002


def test_an_unregistered_environment_gets_plain_returns_in_its_own_money():
    env = Target(steps=3)
    doubled = wrappers.TransformReward(env, lambda reward: 2 * reward)
    for each, revenue in ((env, 3), (doubled, 3), (wrappers.TimeLimit(doubled, 2), 2)):
        result = evaluate(lambda _: 1, each, 5)
        assert (result.mean, result.reference, result.fraction) == (revenue, None, None)
    assert doubled.env is env and "plain average" in str(result)
    for call in (lambda: bound(env), lambda: expected_value(lambda _: 1, env)):
        with pytest.raises(ValueError, match=r"no bound|own problems"):
            call()


def test_a_registered_wrapper_of_our_problem_is_scored_by_its_own_rewards():
    class Taxed(gym.RewardWrapper):
        def __init__(self):
            super().__init__(gym.make("FiniteHorizon-v0", ticks=2))

        def reward(self, reward):
            return reward - 100

    register("Taxed-v0", Taxed)
    result = score("random", gym.make("Taxed-v0"), 5)
    assert result.mean < -100 and result.reference is None


def test_an_episode_that_never_ends(monkeypatch):
    monkeypatch.setattr(runners, "MAX_EPISODE_STEPS", 50)
    register("Endless-v0", Target, {"steps": -1})
    register("Cut-v0", "Endless-v0", {"max_episode_steps": 70})
    with pytest.raises(ValueError, match=r"did not end within 50 steps.*max_episode_steps"):
        evaluate(lambda _: 1, gym.make("Endless-v0"))
    assert evaluate(lambda _: 1, gym.make("Cut-v0"), 2).mean == 70


def test_bad_bounds_and_rewards_are_not_passed_on():
    register("Bounded-v0", Target, bound=lambda env: env.target / 2)
    with pytest.raises(ValueError, match="that bound is wrong"):
        evaluate(lambda _: 1, gym.make("Bounded-v0"), 5)
    with pytest.raises(ValueError, match="bound of Bounded-v0 must be a positive number"):
        evaluate(lambda _: 1, gym.make("Bounded-v0", target=0), 5)
    with pytest.raises(ValueError, match="rewards must be finite, and one was nan"):
        evaluate(lambda _: 1, Target(target=math.nan), 5)


@pytest.mark.slow
def test_the_example_ranks_in_workers_and_reports_without_its_module(tmp_path):
    shutil.copy(ROOT / "examples/restocking.py", tmp_path)
    command = "leaderboard", "restocking:Restocking-v0", "--episodes", 100, "--set", "days=20"
    rows = cli_json(*command, "--workers", 2, "--out", "out")["results"]
    with as_a_new_program():
        env = Setting.named("restocking:Restocking-v0", {"days": 20}).make()
        here = [score(name, env, 100).fraction for name in ("reorder_point", "random")]
    assert [row["fraction"] for row in rows] == here and 0.7 < here[0] < 1
    (tmp_path / "restocking.py").unlink()
    cli("report", "out", "--out", "page")
    assert "## Restocking-v0 (days=20)" in (tmp_path / "page/leaderboard.md").read_text()


@pytest.mark.slow
def test_without_a_bound_tables_rank_by_revenue_and_an_edit_starts_afresh(tmp_path):
    command = "leaderboard", "mine:casino/Coin-v0", "--episodes", 400, "--out", "out"
    (tmp_path / "mine.py").write_text(MODULE)
    bold, random = cli_json(*command)["results"]
    assert (bold["policy"], bold["fraction"], random["rank"]) == ("bold", None, 2)
    assert abs(random["mean"] + 0.5) < 4 * random["std_error"] < 0.2
    assert "2 of 2 results are stored" in cli(*command).stderr
    (tmp_path / "mine.py").write_text(MODULE.replace("stake=1", "stake=10"))
    assert cli_json(*command)["results"][1]["mean"] == pytest.approx(10 * random["mean"])
    cli("report", "out", "--out", "page")
    with (tmp_path / "page/leaderboard.csv").open() as file:
        assert len({row["setting"] for row in csv.DictReader(file)}) == 2
    assert "Overall" not in (tmp_path / "page/leaderboard.md").read_text()
    versions = {json.loads(each.read_text())["format_version"] for each in tmp_path.glob("out/*")}
    assert versions == {4}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["leaderboard", "absent:Coin-v0"], "importing absent failed"),
        (["leaderboard", "mine:casino/Coim-v0"], "Did you mean 'casino/Coin-v0'"),
        (["leaderboard", "mine:casino/Coin-v0", "--set", "steak=1"], "steak"),
        (["show", "mine:casino/Coin-v0", "--out", "a.png"], "own problems and presets"),
        (["train", "mine:casino/Coin-v0", "--algo", "value", "--out", "a"], "known demand model"),
        (["train", "mine:casino/Coin-v0", "--algo", "sac", "--out", "a"], "continuous actions"),
    ],
)
def test_bad_commands_say_why(arguments, message, tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    assert message in cli(*arguments, code=2).stderr
    assert [path.name for path in tmp_path.iterdir() if path.name != "__pycache__"] == ["mine.py"]


@pytest.mark.slow
def test_training_from_the_command_line(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    command = "train", "mine:casino/Coin-v0", "--algo", "ppo", "--steps", 2000, "--out", "run"
    means = {row["policy"]: row["mean"] for row in cli_json(*command)["results"]}
    assert means["run"] == means["bold"] > means["random"]
    with pytest.raises(ValueError, match="first import the module"):
        agents.load("run")


PAIR = spaces.Dict(a=spaces.Discrete(3), b=spaces.Box(0, 1e6, (2, 2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "actions", "target", "observations"),
    [
        ("ppo", spaces.Box(10, 14, (2, 1)), [[11], [13]], PAIR),
        ("ppo", spaces.MultiDiscrete([3, 3], start=[-1, 5]), [1, 5], spaces.Discrete(4, start=2)),
        ("dqn", spaces.Discrete(5, start=-2), -2, None),
        ("sac", spaces.Box(-8, -4, (1,)), [-5], None),
    ],
)
def test_agents_learn_in_any_spaces(algo, actions, target, observations):
    steps = 2500 if algo == "ppo" else 6000  # The others learn nothing from their first 2,000.
    register(
        "Target-v0", Target, {"actions": actions, "target": target, "observations": observations}
    )
    env = gym.make("Target-v0")
    trained("Target-v0", algo, steps).save("run")
    agent = agents.load("run")
    assert score("random", env, 200).mean < 0.5 and evaluate(agent, env, 2).mean > 0.6
    batch = agents.make_vec_env("Target-v0", 3, seed=0).reset()
    if observations is not PAIR:
        assert agent.predict(batch)[0].shape == (3, *actions.shape)


def test_training_refuses_what_it_cannot_store_or_scale():
    register("Target-v0", Target)
    register("Open-v0", Target, {"actions": spaces.Box(0, np.inf, (1,))})
    for env, message in [
        ("Open-v0", "finite bounds"),
        (Target(), "needs an id"),
        (gym.make("Target-v0", actions=spaces.Discrete(3)), "plain JSON"),
        (gym.Wrapper(gym.make("Target-v0")), "wrappers"),
    ]:
        with pytest.raises(ValueError, match=message):
            agents.train(env, "ppo", "run")
