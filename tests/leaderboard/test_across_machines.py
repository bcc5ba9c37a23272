"""Drawn tasks differ in their last bit between processors, and are still the same tasks."""

import copy
import math

import gymnasium as gym
import pytest

import pricing_gym
from pricing_gym import agents, sample_tasks
from pricing_gym.agents.runs import DESCRIPTION, WEIGHTS, Run
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.suites import entries
from pricing_gym.leaderboard.protocol import _task_digests
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.results.files import setting_digest

SEASON_LEARNING = "SeasonLearning-v0"
BASE = {"prior": {"kind": "gamma", "shape": 0.25, "rate": 0.005}}
NEAR = {"inventory": [2, 20], "prior.rate": [0.001, 0.1]}
BEYOND = {"inventory": [21, 60], "prior.rate": [0.0001, 0.001]}
UNSEEN, FURTHER = entries("hard", ["seasons-unseen", "seasons-beyond"])
TASKS = sample_tasks(NEAR, 2, 0, BASE)


def with_rates(tasks, change):
    changed = copy.deepcopy(tasks)
    for task in changed:
        task["prior"]["rate"] = change(task["prior"]["rate"])
    return changed


def next_bit(tasks, towards=1):
    return with_rates(tasks, lambda rate: math.nextafter(rate, towards))


def record(tasks, action, out, **keywords):
    env = gym.make(SEASON_LEARNING, tasks=tasks)
    keywords = {"name": "mine", "episodes": 20, "out": out} | keywords
    pricing_gym.record(pricing_gym.batched(lambda seen: action + 0 * seen[:, 0]), env, **keywords)


@pytest.mark.parametrize(
    ("setting", "ranges", "count", "seed"),
    [
        (UNSEEN.train, NEAR, 64, 0),
        (UNSEEN.test, NEAR, 32, 1),
        (FURTHER.test, BEYOND, 32, 2),
        (UNSEEN.validation, NEAR, 32, 3),
        (FURTHER.validation, BEYOND, 32, 4),
    ],
)
def test_the_suites_seasons_are_their_draws_on_any_processor(setting, ranges, count, seed):
    stored = setting.arguments["tasks"]
    drawn = sample_tasks(ranges, count, seed, BASE)
    others = drawn, next_bit(next_bit(stored)), next_bit(next_bit(stored, 0), 0)
    for tasks in others:
        assert setting_digest(setting.id, {"tasks": tasks}) == setting_digest(
            setting.id, {"tasks": stored}
        )


def test_results_share_a_table_unless_their_tasks_really_differ(tmp_path):
    record(TASKS, 0, tmp_path, name="here")
    record(next_bit(TASKS), 0, tmp_path, name="there")
    record(with_rates(TASKS, lambda rate: rate * (1 + 1e-8)), 0, tmp_path, name="other")
    tables = rank(read_results([tmp_path]))
    names = sorted(sorted(row.name for row in table.rows) for table in tables)
    assert names == [["here", "there"], ["other"]]


def test_training_on_the_test_is_seen():
    here, there = (_task_digests(SEASON_LEARNING, {"tasks": t}) for t in (TASKS, next_bit(TASKS)))
    assert here == there and len(here) == 2


def test_a_row_from_another_processor_is_replaced_and_not_added_to(tmp_path):
    record(TASKS, 0, tmp_path)
    record(TASKS, 0, tmp_path, seed=1)
    with pytest.raises(FileExistsError, match="already holds mine"):
        record(next_bit(TASKS), -0.5, tmp_path)
    record(next_bit(TASKS), -0.5, tmp_path, overwrite=True)
    stored = [(result.seed, result.arguments["tasks"]) for result in read_results([tmp_path])]
    assert sorted(stored, key=lambda each: each[0]) == [(0, next_bit(TASKS)), (1, TASKS)]


def test_a_damaged_row_can_be_overwritten(tmp_path):
    record(TASKS, 0, tmp_path)
    (path,) = tmp_path.glob("*.json")
    path.write_text("{")
    record(TASKS, 0, tmp_path, overwrite=True)
    assert [result.policy for result in read_results([tmp_path])] == ["mine"]


@pytest.mark.slow
def test_a_run_from_another_processor_counts_as_finished(tmp_path):
    def planned(tasks):
        setting = Setting(SEASON_LEARNING, {"tasks": tasks})
        return Run.plan(setting, "actor_critic", tmp_path, 20_000, 0)

    agents.train(gym.make(SEASON_LEARNING, tasks=TASKS), "actor_critic", tmp_path, steps=20_000)
    assert planned(next_bit(TASKS)).is_finished()
    with pytest.raises(FileExistsError, match="another arguments"):
        planned(TASKS[::-1]).is_finished()
    (tmp_path / DESCRIPTION).unlink()
    (tmp_path / WEIGHTS).unlink()
    assert planned(next_bit(TASKS)).is_finished()
