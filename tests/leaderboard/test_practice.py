"""The practice suite: its logs, rows from logs, and claims."""

import csv
import hashlib

import gymnasium as gym
import minari
import numpy as np
import pytest
from support import ROOT, cli, code_blocks

import pricing_gym
from pricing_gym import agents, baselines, mdp
from pricing_gym.envs.logs import logging_chances
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report.sheets import sheet

TASKS = {task.name: task for task in pricing_gym.suite("practice")}
OFFICIAL = ROOT / "results/practice"
#: Of log 0 of each task, as released.
DIGESTS = {
    "contextual": "8c42b6315657",
    "fresh-goods": "1291ecf0f9a2",
    "substitutes": "0a677e115a86",
    "reference-price": "8649a1679c7d",
    "overbooking": "9d9d7fda9d0f",
}


@pytest.mark.parametrize("name", TASKS)
def test_a_log_is_the_same_everywhere_and_replays_its_own_columns(name):
    log = TASKS[name].log(seed=0)
    numbers = np.column_stack([log["episode"], log["action"], log["reward"].round(3) + 0.0])
    assert hashlib.sha256(numbers.tobytes()).hexdigest()[:12] == DIGESTS[name]
    assert log["terminated"].sum() == (log["step"] == 0).sum() == 200
    goes_on = ~log["terminated"][:-1]
    assert np.array_equal(log["next_observation"][:-1][goes_on], log["observation"][1:][goes_on])
    seen = gym.make(TASKS[name].train).unwrapped.problem.observer.decode(log["observation"])
    assert all(np.array_equal(log[key], seen[key]) for key in seen.keys() - {"period", "time_left"})
    assert not np.array_equal(TASKS[name].log(seed=1)["action"][:50], log["action"][:50])


def test_importance_sampling_recovers_a_nearby_policys_exact_value():
    task = TASKS["reference-price"]
    env = gym.make(task.train)
    logged = logging_chances(env.unwrapped.problem, 2)
    nearby = logged * np.where(logged < 0.1, 0.3, 1)  # It tries distant prices less often.
    nearby /= nearby.sum()
    rewards, transitions = mdp.arrays(env)

    def exact_value(chances):
        values = np.zeros(21)
        for _ in range(26):
            values = (rewards + transitions @ values).reshape(21, 21) @ chances
        return values[10]

    estimates = []
    for seed in range(40):
        log = task.log(seed)
        ratios = (nearby[log["action"]] / log["propensity"]).reshape(200, 26).prod(1)
        returns = log["reward"].reshape(200, 26).sum(1)
        estimates.append(returns.mean() + (ratios - 1) @ (returns - returns.mean()) / 199)
    error = np.std(estimates, ddof=1) / 40**0.5
    assert np.mean(estimates) == pytest.approx(exact_value(nearby), abs=4 * error)
    assert abs(exact_value(nearby) - exact_value(logged)) > 8 * error


def test_other_suites_have_no_logs():
    with pytest.raises(ValueError, match="has no logs"):
        pricing_gym.suite("challenge")[0].log()


def test_rows_from_logs_are_ranked_apart_and_show_their_claims_errors(tmp_path):
    env = gym.make(TASKS["reference-price"].test)
    policies = [pricing_gym.batched(lambda seen, a=a: np.full(len(seen), a)) for a in range(8, 13)]
    earned = [pricing_gym.evaluate(each, env, 2000).mean for each in policies]

    def record(name, **about):
        pricing_gym.record(policies, env, name=name, out=tmp_path, **about)

    record("offline", from_logs=True, claims=np.multiply(earned, [1, 1.1, 1.1, 1.1, 1.2]))
    record("online", steps=100_000)
    record("informed", from_logs=True, uses_model=True)
    (table,) = rank(read_results([tmp_path]), suite="practice")
    assert {row.name: (row.rank, str(row.division)) for row in table.rows} == {
        "offline": (1, "from experience, a log"),
        "online": (1, "from experience, 100,000 steps"),
        "informed": (1, "with the equations, a log"),
    }
    printed = sheet(table)
    column = [line[printed.headings.index("error of claim")] for line in printed.lines]
    assert column == ["+10.0% (+0.0 to +20.0%)", "–", "–"]
    for about, message in [
        ({"from_logs": True, "steps": 10}, "takes no steps"),
        ({"claims": [1400]}, "a list of 5 number"),
        ({"claims": [np.nan] * 5}, "a claim"),
        ({"claims": [0.99] * 5}, "looks like a share"),
    ]:
        with pytest.raises(ValueError, match=message):
            record("wrong", **about)


@pytest.mark.slow
def test_the_minari_dataset_has_the_logs_rows(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    command = "dataset", "--suite", "practice", "fresh-goods", "--seed", 3
    cli(*command)
    episodes = list(minari.load_dataset("practice/fresh-goods/log-3-v0"))
    log = TASKS["fresh-goods"].log(3)
    for name, parts in {
        "observation": [each.observations[:-1] for each in episodes],
        "next_observation": [each.observations[1:] for each in episodes],
        "action": [each.actions for each in episodes],
        "reward": [each.rewards for each in episodes],
        "terminated": [each.terminations for each in episodes],
        "propensity": [each.infos["propensity"][1:] for each in episodes],
    }.items():
        assert np.array_equal(np.concatenate(parts), log[name]), name
    assert "already exists" in cli(*command, code=2).stderr
    assert "has no logs" in cli("dataset", "--suite", "hard", code=2).stderr


@pytest.mark.slow
def test_the_event_model_beats_the_logger_from_its_log_and_takes_no_step(tmp_path):
    task = TASKS["contextual"]
    env = gym.make(task.train)
    agent = agents.train(env, "event_model", tmp_path, log=task.log(0))
    (result,) = read_results([tmp_path])
    assert (agent.steps, result.from_logs, result.training.claim) == (0, True, agent.claim)
    assert result.mean > pricing_gym.evaluate(baselines.make("ignore_features", env), env).mean
    assert agent.claim == pytest.approx(result.mean, rel=0.05)
    with pytest.raises(FileExistsError, match="another recipe"):
        agents.train(env, "event_model", tmp_path, log=task.log(1))


def test_a_log_that_an_agent_cannot_use_is_refused(tmp_path):
    task = TASKS["contextual"]
    env = gym.make(task.train)
    log = task.log(0)
    for algorithm, about, message in [
        ("ppo", {"log": log}, "ppo needs steps of its own"),
        ("event_model", {"log": log, "steps": 10}, "from a log or from steps"),
        ("event_model", {"log": log | {"action": log["price"]}}, "not in real units"),
        ("event_model", {"log": log | {"step": log["step"] + 1}}, "are not 0, 1, 2"),
        ("event_model", {"log": TASKS["overbooking"].log(0)}, "observation has 2 entries"),
    ]:
        with pytest.raises(ValueError, match=message):
            agents.train(env, algorithm, tmp_path, **about)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_manual_goes_from_a_log_to_a_ranked_row_with_a_claim(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code_blocks(ROOT / "docs/logs.md")[0][1], {})
    cli("report", OFFICIAL, "runs/mine", "--task", "substitutes", "--out", "report")
    with (tmp_path / "report/leaderboard.csv").open() as file:
        (mine,) = (row for row in csv.DictReader(file) if row["policy"] == "mine")
    assert (mine["rank"], mine["from_logs"]) == ("1", "True")
    assert abs(float(mine["claim_error"])) < 0.02
