"""The suites: their fixed tasks, the commands on them, and the page."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, cli, cli_json, exact_digest

import pricing_gym
from pricing_gym.agents import algorithms, load
from pricing_gym.agents.sb3_recipes import PPORecipe
from pricing_gym.envs.registry import CLASSIC
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.suites import entries
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report.overview import summaries

HARD = {task.name: task for task in pricing_gym.suite("hard")}
ROBUSTNESS = [name for name, task in HARD.items() if task.capability == "robustness"]


def digests(entry):
    both = entry.train.in_full(), entry.test.in_full()
    return [exact_digest(each) for each in both]


def test_a_released_suite_never_changes():
    pinned = json.loads((ROOT / "tests/releases/hard_suite.json").read_text())
    assert {entry.name: digests(entry) for entry in entries("hard")} == pinned
    assert [task.test.id for task in pricing_gym.suite("classic")] == list(CLASSIC)


@pytest.mark.parametrize("name", HARD)
def test_an_agent_from_the_training_fits_the_test(name):
    train, test = gym.make(HARD[name].train), gym.make_vec(HARD[name].test, 2)
    assert train.observation_space == test.single_observation_space
    assert train.action_space == test.single_action_space
    assert "truth" not in HARD[name].train.kwargs


def test_tests_of_generalisation_hold_only_unseen_tasks():
    seen, unseen = (getattr(HARD["seasons-unseen"], k).kwargs["tasks"] for k in ("train", "test"))
    beyond = HARD["seasons-beyond"].test.kwargs["tasks"]
    assert list(map(len, (seen, unseen, beyond))) == [64, 32, 32]
    assert not any(task in seen for task in unseen)
    assert min(task["inventory"] for task in beyond) > max(task["inventory"] for task in seen)


def test_a_caller_cannot_edit_the_suite():
    pricing_gym.suite("hard")[4].test.kwargs["prior"]["shape"] = 9
    assert pricing_gym.suite("hard")[4].test.kwargs["prior"]["shape"] == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--suite", "hrad"], "hard"),
        (["--suite", "hard", "two-market"], "two-markets"),
        (["--suite", "hard", "--set", "inventory=3"], "--set"),
    ],
)
def test_refusals_name_the_cause(arguments, cause):
    assert cause in cli("leaderboard", *arguments, code=2).stderr


@pytest.mark.slow
def test_tasks_share_a_training_which_resumes_and_is_scored_again(tmp_path):
    out = tmp_path / "ppo"
    command = "train", "--suite", "hard", "wrong-scale", "--algo", "ppo", "--steps", 2000
    rows = cli_json(*command, "--out", out)["results"]
    shares = {row["task"]: row["fraction"] for row in rows if row["policy"] == "ppo"}
    assert sorted(shares) == sorted(ROBUSTNESS)
    (weights,) = out.rglob("*.safetensors")
    assert "truth" not in load(weights.parent).setting.arguments
    written = {path: path.stat().st_mtime_ns for path in out.rglob("*.json")}
    cli(*command, "--out", out)
    assert written == {path: path.stat().st_mtime_ns for path in out.rglob("*.json")}

    rows = cli_json("leaderboard", "--suite", "hard", "wrong-scale", "--policy", out)["results"]
    assert [row["fraction"] for row in rows if row["policy"] == "ppo"] == [shares["wrong-scale"]]
    refusal = cli("leaderboard", "--suite", "hard", "two-markets", "--policy", out, code=2)
    assert "not trained" in refusal.stderr


def test_the_recipe_follows_a_networks_size():
    small, large = (
        Setting("AirlineNetworkM3-v0", arguments) for arguments in ({}, {"periods": 800})
    )
    assert algorithms.recipe_for("ppo", small) == PPORecipe()
    assert algorithms.recipe_for("ppo", large).horizon == 800
    assert algorithms.suite_setting("ppo", large).arguments["actions"] == "accept"
    assert algorithms.suite_setting("ppo", small) == small


def test_the_critic_gets_whole_returns_and_the_actor_one_step():
    import torch

    from pricing_gym.agents.model_free import _TwoLambdas

    box = gym.spaces.Box(0, 1, (1,))
    buffer = _TwoLambdas(3, box, box, "cpu", gae_lambda=0.0, gamma=1.0, critic_lambda=1.0)
    buffer.rewards[:, 0], buffer.values[:, 0] = [1, 2, 4], [10, 20, 30]
    buffer.compute_returns_and_advantage(torch.tensor([99.0]), np.array([True]))
    assert buffer.returns[:, 0].tolist() == [7, 6, 4]
    assert buffer.advantages[:, 0].tolist() == [11, 12, -26]


@pytest.fixture(scope="module")
def beside_the_official(tmp_path_factory):
    """Outside rows, recorded as the manual says."""
    folder, task = tmp_path_factory.mktemp("suite"), HARD["small-market"]
    seeds = [pricing_gym.batched(lambda seen, a=a: a + 0 * seen[:, 0]) for a in (-0.6, -0.5, -0.4)]
    for name in ("mine", "planner"):
        row = {"name": name, "steps": 9, "uses_model": name == "planner"}
        pricing_gym.record(seeds, gym.make(task.test), out=folder / "mine", **row)
    official = [ROOT / "results/hard/baselines", ROOT / "results/hard/ppo"]
    return folder, official


@pytest.mark.slow
def test_the_overview_keeps_model_users_apart(beside_the_official):
    folder, official = beside_the_official
    found = {s.table.name: s for s in summaries(rank(read_results([*official, folder / "mine"])))}
    assert set(found) == set(HARD)
    small = found["small-market"]
    names = [rows[0].name for rows in small.best.values()]
    assert names == ["refit", "ppo", "planner"]
    assert (small.mark, found["two-markets"].mark, found["wrong-scale"].mark) == ("†", "", "†")
