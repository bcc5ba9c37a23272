"""The challenge suite: its budgets, and who is ranked with whom."""

import csv
import json

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, cli, cli_json, code_blocks, exact_digest, trained

import pricing_gym
from pricing_gym.agents.algorithms import agent_class
from pricing_gym.core.lanes import Lanes
from pricing_gym.envs.suites import entries
from pricing_gym.jobs.suite_training import plan_suite
from pricing_gym.leaderboard.overall import overall
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report.sheets import suite_sheet

TASKS = {task.name: task for task in pricing_gym.suite("challenge")}
OFFICIAL = ROOT / "results/challenge"


def test_the_suite_never_changes():
    pinned = json.loads((ROOT / "tests/releases/challenge_suite.json").read_text())
    for entry in entries("challenge"):
        settings = entry.train.in_full(), entry.test.in_full()
        assert [exact_digest(each) for each in settings] == pinned.pop(entry.name)
    assert not pinned


def test_a_baseline_reaches_every_reference():
    tables = rank(read_results([OFFICIAL / "baselines"]))
    assert [table.name for table in tables] == list(TASKS)
    assert all(table.rows[0].fraction >= 0.99 and not table.first.knows_truth for table in tables)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "task"),
    [
        *(
            (name, "two-markets")
            for name in ("actor_critic", "ppo", "recurrent_ppo", "sac", "value")
        ),
        ("dqn", "markdown"),
        ("ppo", "large-hub"),
    ],
)
def test_no_step_passes_the_budget_uncounted(algorithm, task, tmp_path, monkeypatch):
    taken = []
    step = Lanes.step
    monkeypatch.setattr(Lanes, "step", lambda self, a: taken.append(len(a)) or step(self, a))
    (run,) = plan_suite("challenge", [task], algorithm, tmp_path, range(1), 3001)[0].runs
    agent = agent_class(algorithm).build(run.setting, algorithm, run.recipe, 0).learn()
    assert 2400 < sum(taken) <= agent.steps <= 3001


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 9, 300])
@pytest.mark.parametrize(
    "algorithm", ["event_model", "actor_critic", "ppo", "recurrent_ppo", "sac", "dqn", "value"]
)
def test_steps_are_never_passed_outside_a_suite_either(algorithm, steps, monkeypatch):
    taken = []
    step = Lanes.step
    monkeypatch.setattr(Lanes, "step", lambda self, a: taken.append(len(a)) or step(self, a))
    assert trained("FiniteHorizon-v0", algorithm, steps).steps == sum(taken) <= steps


def test_training_needs_a_budget(tmp_path):
    refusal = cli("train", "--suite", "challenge", "--algo", "ppo", "--out", tmp_path, code=2)
    assert "--steps 100000" in refusal.stderr


def test_rows_are_ranked_within_their_budget_and_kind(tmp_path):
    def record(name, seeds, **about):
        policies = [
            pricing_gym.batched(lambda seen, a=a: np.full(len(seen), a))
            for a in np.linspace(-0.3, -0.2, seeds)
        ]
        env = gym.make(TASKS["rival"].test)
        pricing_gym.record(policies, env, name=name, out=tmp_path, **about)

    record("small", 5, steps=100_000)
    record("one more", 5, steps=100_001)
    record("planner", 5, steps=10, uses_model=True)
    record("few", 4, steps=10)
    record("long", 5, steps=10_000_001)
    record("unsaid", 5)
    record("rule", 1, steps=0)
    (table,) = rank(read_results([tmp_path]), suite="challenge")
    assert {row.name: (row.rank, str(row.division or ""), row.objection) for row in table.rows} == {
        "small": (1, "from experience, 100,000 steps", ""),
        "one more": (1, "from experience, 10,000,000 steps", ""),
        "planner": (1, "with the equations, 100,000 steps", ""),
        "few": (None, "from experience, 100,000 steps", "4 of 5 seeds"),
        "long": (None, "", "10,000,001 steps are over the budget"),
        "unsaid": (None, "", "no stated steps"),
        "rule": (1, "untrained", ""),
    }
    assert [each.rank for each in overall([table])] == [1] * 4
    assert not any(row.objection for row in rank(read_results([tmp_path]))[0].rows)


def test_suites_that_share_a_task_keep_their_own_rows():
    tables = [t for t in rank(read_results([ROOT / "results"])) if t.name == "two-markets"]
    challenge, hard = ({row.name for row in table.rows} for table in tables)
    assert (
        "ppo-10M" in challenge - hard and "ppo" in hard - challenge and "greedy" in challenge & hard
    )


def test_a_task_that_is_solved_at_both_budgets_is_named():
    results = read_results([OFFICIAL / "baselines", OFFICIAL / "ppo-100k", OFFICIAL / "ppo-10M"])
    for result in results:
        if result.training:
            is_solved = result.env == "TwoMarkets-v0" or result.training.steps > 100_000
            result.mean = result.reference * (0.995 if is_solved else 0.9)
    assert suite_sheet(rank(results), "challenge").note.endswith("or more: two-markets.")


@pytest.mark.slow
def test_the_manuals_agent_appears_in_its_budget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code_blocks(ROOT / "docs/suites.md")[0][1], {})
    cli("report", OFFICIAL, "runs/mine", "--task", "chain", "--out", "report")
    with (tmp_path / "report/leaderboard.csv").open() as file:
        (mine,) = (row for row in csv.DictReader(file) if row["policy"] == "mine")
    assert (mine["suite"], mine["budget"]) == ("challenge", "100000") and int(mine["rank"]) > 1


@pytest.mark.slow
def test_a_kept_score_is_not_trained_again(tmp_path):
    command = "train", "--suite", "challenge", "markdown", "--algo", "actor_critic", "--steps", 2000
    first = cli_json(*command, "--seeds", 2, "--out", tmp_path)
    for name in ("agent.json", "weights.safetensors"):
        (tmp_path / "markdown/seed-1" / name).unlink()
    assert cli_json(*command, "--seeds", 2, "--out", tmp_path) == first
    assert not (tmp_path / "markdown/seed-1/agent.json").exists()
