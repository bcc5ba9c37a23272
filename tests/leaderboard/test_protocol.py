"""The ways in which an entrant could break the protocol by accident."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from support import ROOT, trained

import pricing_gym
from pricing_gym import agents, baselines, evaluate, record
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report.sheets import sheet

TASKS = {task.name: task for task in pricing_gym.suite("challenge")}
TASK = TASKS["two-markets"]


def constants(values=(-0.5, -0.4, -0.3, -0.2, -0.1)):
    return [pricing_gym.batched(lambda seen, a=a: np.full(len(seen), a)) for a in values]


def rows_in(folder):
    (table,) = rank(read_results([folder]), suite="challenge")
    return {row.name: row for row in table.rows}


@pytest.mark.slow
def test_our_baselines_and_value_agents_always_use_the_equations(tmp_path):
    env = gym.make(TASKS["markdown"].test)
    optimal = baselines.make("optimal", env)
    ways = {"copy": optimal, "batched": pricing_gym.batched(optimal)}
    ways["planner"] = trained("Markdown-v0", "value", 300)
    for name, policy in ways.items():
        record([policy] * 5, env, name=name, out=tmp_path, steps=1, training_seeds=range(5))
    divisions = {str(row.division) for row in rows_in(tmp_path).values()}
    assert divisions == {"with the equations, 100,000 steps"}


def test_other_episodes_or_prices_are_shown_and_not_ranked(tmp_path):
    env, about = gym.make(TASK.test), {"out": tmp_path, "steps": 9}
    record(constants(), env, name="fair", **about)
    record(constants(), env, name="fair", seed=7, **about)
    record(constants(), env, name="short", episodes=200, **about)
    grid = gym.make(TASK.test, actions="discrete", price_grid=[1, 2, 3, 4, 5])
    record(constants(range(5)), grid, name="grid", **about)
    assert {name: (row.rank, row.objection) for name, row in rows_in(tmp_path).items()} == {
        "fair": (1, ""),
        "fair (scored with another seed than 0)": (None, "scored with another seed than 0"),
        "short": (None, "scored on fewer than 2,000 episodes"),
        "grid": (None, "a price grid of its own"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_validation_has_markets_of_its_own(name):
    task = TASKS[name]
    test = gym.make(task.test)
    validation = gym.make(task.test, split=task.validation.kwargs["split"])
    policy = baselines.make("random", test)
    if name == "large-hub":  # Its reference takes long to compute.
        returns = []
        for env in (test, validation):
            env.reset(seed=0)
            returns.append([env.step(np.ones(env.action_space.shape))[1] for _ in range(50)])
    else:
        returns = [evaluate(policy, env, 64).mean for env in (test, validation)]
        assert evaluate(policy, gym.Wrapper(validation), 64).mean == pytest.approx(returns[1])
    assert returns[0] != returns[1]


def test_a_score_on_validation_is_no_row_of_the_task(tmp_path):
    record(constants(), gym.make(TASK.validation), name="mine", out=tmp_path, steps=9)
    (table,) = rank(read_results([tmp_path]), suite="challenge")
    assert not table.task and "validation" in table.title


@pytest.mark.slow
def test_a_models_own_count_overrules_a_smaller_stated_one(tmp_path):
    model = PPO("MlpPolicy", agents.make_vec_env(TASK.make_train(4)), n_steps=16, n_epochs=1)
    model.learn(100).num_timesteps += 100_000
    record(model, gym.make(TASK.test), name="sb3", out=tmp_path, steps=100_000)
    row = rows_in(tmp_path)["sb3"]
    assert (row.first.training.steps, row.budget) == (100_128, 10_000_000)
    assert row.objection == "1 of 5 seeds"


def test_a_warm_up_that_an_earlier_release_left_out_counts(tmp_path):
    data = json.loads((ROOT / "results/hard/ppo/two-markets/seed-0/result.json").read_text())
    data["training"]["steps"] = 89_856
    del data["training"]["uncounted_steps"], data["training"]["asked_steps"]
    (tmp_path / "old.json").write_text(json.dumps(data | {"format_version": 3, "suite": ""}))
    (row,) = rows_in(tmp_path).values()
    assert (row.first.training_steps, row.budget) == (115_456, 10_000_000)


@pytest.mark.slow
def test_training_on_a_slower_clock_is_not_ranked(tmp_path):
    slower = agents.make_vec_env(TASK.train, 2, clock=0.5)
    models = [PPO("MlpPolicy", slower, n_steps=32, seed=seed) for seed in range(5)]
    record(models, gym.make(TASK.test), name="slow", out=tmp_path, steps=9)
    assert rows_in(tmp_path)["slow"].objection == "trained with other arguments than the task's"


def test_make_train_fixes_the_arguments():
    with pytest.raises(TypeError, match="clock"):
        TASK.make_train(clock=0.5)
    with pytest.raises(ValueError, match="clock is fixed"):
        TASK.make_train().clock = 0.5
    with pytest.raises(ValueError, match="has rivals"):
        TASKS["rival"].make_train(actions="discrete")
    assert TASK.make_train(actions="discrete").single_action_space == gym.spaces.Discrete(21)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", ["store-history", "seasons-unseen"])
def test_make_train_counts_its_steps_and_shows_no_hidden_draw(name, mode):
    envs = TASKS[name].make_train(8, budget=1003, autoreset_mode=mode, full_info=True)
    keys, endings = set(envs.reset()[1]), 0
    with pytest.raises(pricing_gym.BudgetSpent):
        while True:
            _, _, ended, _, info = envs.step(np.full((8, 1), -0.9))
            keys |= {*info, *info.get("final_info", ())}
            endings += ended.sum()
    assert envs.steps == 1000 and endings > 8
    assert "sales" in keys and not keys & {"arrival_rate", "task"}
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(envs)
    with pytest.raises(ValueError, match="for training alone"):
        evaluate(constants()[0], envs)


def test_make_train_never_repeats_a_market():
    def markets(seed):
        envs = TASK.make_train(16, seed)
        for _ in range(20):
            envs.reset(seed=0)
            yield from envs.lanes.keys.current.tolist()

    first = list(markets(0))
    assert first == list(markets(0)) and len({*first, *markets(1)}) == 2 * 16 * 20


def test_a_scores_notes_travel_with_its_row(tmp_path):
    record(constants(), gym.make(TASK.test), name="mine", out=tmp_path, steps=9)
    results = read_results([tmp_path])
    results[3].notes = ["a few episodes carry the score"]
    assert "For mine: a few episodes carry the score." in sheet(rank(results)[0]).note
