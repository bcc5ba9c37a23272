"""Which results form a row, how rows are ranked, and what a table may show."""

import csv
import json
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import ROOT, as_a_new_program, cli, cli_json, start_cli, trained

import pricing_gym
from pricing_gym import agents, baselines, batched, evaluate, record
from pricing_gym.agents.algorithms import agent_class
from pricing_gym.agents.runs import Run
from pricing_gym.envs.suites import entries
from pricing_gym.leaderboard.overall import overall
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report import sheets as tables
from pricing_gym.report.overview import TaskSummary

SEASON = "FiniteHorizon-v0"


@pytest.fixture(autouse=True)
def new_program(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    with as_a_new_program(tmp_path):
        yield


def constant(action):
    return batched(lambda seen: np.full(len(seen), action))


def noisy(action, make_generator=None):
    """It draws from a generator of its own, which has no seed."""
    generator = np.random.default_rng()
    if make_generator:
        return batched(lambda seen: make_generator().normal(action, 0.1, len(seen)))
    return batched(lambda seen: generator.normal(action, 0.1, len(seen)))


def store(policies, out, name="mine", **keywords):
    return record(
        policies, gym.make(SEASON, ticks=5), name=name, out=out, **{"episodes": 100} | keywords
    )


def table_of(folder):
    (table,) = rank(read_results([folder]))
    return table


@pytest.mark.parametrize("make_generator", [None, np.random.default_rng])
def test_stochastic_policies_at_three_evaluation_seeds_are_three_training_seeds(
    make_generator, tmp_path
):
    policies = [noisy(action, make_generator) for action in (0.1, 0.3, 0.5)]
    for seed in range(3):
        store(policies, "runs", seed=seed)
    (row,) = table_of(tmp_path).rows
    assert [len(member) for member in row.members] == [3, 3, 3]


class Network(torch.nn.Module):
    def __init__(self, action):
        super().__init__()
        self.register_buffer("action", torch.tensor(action))

    def predict(self, seen):
        return self.action.expand(len(seen)), None


@pytest.mark.parametrize("make", [constant, noisy, lambda action: batched(Network(action))])
def test_the_order_of_the_policies_does_not_matter_and_new_ones_add_seeds(make, tmp_path):
    policies = [make(action) for action in (0.1, 0.3, 0.5)]

    def told(*seeds):  # A network is known by its weights.
        return {"training_seeds": seeds} if make in (constant, noisy) else {}

    store(policies, "first", **told(0, 1, 2))
    store(policies[::-1], "second", seed=1, **told(2, 1, 0))
    assert len(table_of(tmp_path).rows[0].members) == 3
    store([make(0.2), make(0.4)], "third", **told(3, 4))
    assert len(table_of(tmp_path).rows[0].members) == 5


def test_recording_plays_the_scored_steps_and_no_others():
    calls = []
    policy = lambda seen: calls.append(1) or [0.3]  # noqa: E731
    store(policy, "runs")
    recorded = len(calls)
    assert recorded == len(pricing_gym.trace(policy, gym.make(SEASON, ticks=5), 100)["step"])


def test_policies_that_cannot_be_matched_are_refused(tmp_path):
    policies = [noisy(action, np.random.default_rng) for action in (-0.5, 0.0, 0.5)]
    store(policies, "first")
    store(policies[::-1], "second")
    with pytest.raises(ValueError, match="cannot be matched"):
        table_of(tmp_path)


def as_format_2(folder):
    """Rewrite a recording in format 2, whose digests followed from the scores."""
    for path in folder.iterdir():
        data = json.loads(path.read_text())
        for key in (
            "kind",
            "revision",
            "uses_model",
            "deterministic",
            "member",
            "sweep",
            "notes",
            "extra_error",
            "asked_episodes",
        ):
            del data[key]
        del data["training"]["env"], data["training"]["arguments"]
        path.write_text(
            json.dumps(data | {"format_version": 2, "policy_digest": f"{data['raw_mean']:.9g}"})
        )


def test_older_recordings_merge_with_each_other_and_with_new_ones(tmp_path):
    policies = [constant(action) for action in (0.1, 0.3, 0.5)]
    for folder, listed in {"a": policies, "b": policies[::-1], "c": policies[1:]}.items():
        store(listed, folder, steps=9)
    as_format_2(tmp_path / "a")
    as_format_2(tmp_path / "b")
    (row,) = table_of(tmp_path).rows
    assert len(row.members) == 3


def test_one_policy_given_thrice_draws_a_warning_and_is_one_seed(tmp_path):
    with pytest.warns(UserWarning, match="count as 1 training seed"):
        assert len(store([constant(0.3)] * 3, "runs")) == 3
    assert len(table_of(tmp_path).rows[0].members) == 1


def test_sampled_and_deterministic_actions_are_two_rows(tmp_path):
    agent = trained(SEASON, "ppo", 300)
    for deterministic in (True, False):
        record(
            agent,
            gym.make(SEASON),
            name="mine",
            out=str(deterministic),
            episodes=100,
            deterministic=deterministic,
        )
    assert {row.name for row in table_of(tmp_path).rows} == {"mine", "mine (sampled)"}


@pytest.mark.slow
def test_an_agent_that_was_trained_on_the_test_is_marked_and_unranked(tmp_path):
    (task,) = entries("hard", ["market-tenth"])
    for name, setting in {"fair": task.train, "peeks": task.test}.items():
        agents.train(setting.make(), "ppo", name, steps=300, test_env=task.test.make())
    run = Run.plan(task.test, "ppo", tmp_path, 300, 0)
    record(
        agent_class("ppo").build(run.setting, "ppo", run.recipe, 0),
        task.test.make(),
        name="recorded",
        out="r",
    )
    table = table_of(tmp_path)
    assert {row.name: row.rank for row in table.rows} == {
        "fair": 1,
        "peeks (trained on the test)": None,
        "recorded (trained on the test)": None,
    }
    assert TaskSummary.of(table).best["best from experience"][0].name == "fair"
    assert len(overall([table])) == 1


@pytest.mark.parametrize("name", ["fixed_price", "optimal", "dlp"])
def test_a_baselines_name_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="a baseline's name"):
        store(constant(0), "runs", name)
    assert not list(tmp_path.iterdir())


RACER = """
import pathlib, sys, time
import gymnasium as gym, pricing_gym

env, action = gym.make("FiniteHorizon-v0"), float(sys.argv[1])
pricing_gym.evaluate(lambda _: [action], env, 2)
pathlib.Path(f"ready{action}").touch()
while len(list(pathlib.Path().glob("ready*"))) < 2:
    time.sleep(0.001)
print(pricing_gym.record(lambda _: [action], env, name="mine", out="runs", episodes=300)[0].mean)
"""


@pytest.mark.slow
def test_of_two_recordings_at_once_the_second_is_refused(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    racers = [subprocess.Popen([sys.executable, "-c", RACER, a], **pipes) for a in ("0.1", "0.4")]
    outputs = [racer.communicate(timeout=120) for racer in racers]
    (winner,) = (
        out for racer, (out, _) in zip(racers, outputs, strict=True) if not racer.returncode
    )
    assert [result.mean for result in read_results([tmp_path / "runs"])] == [float(winner)]
    assert sum("FileExistsError" in errors for _, errors in outputs) == 1


@pytest.mark.slow
def test_of_two_datasets_at_once_the_second_is_refused(tmp_path):
    command = "dataset", SEASON, "--name", "shop-v0", "--episodes", 300, "--policy"
    racers = {name: start_cli(*command, name) for name in ("optimal", "random")}
    errors = [racer.communicate(timeout=120)[1] for racer in racers.values()]
    (winner,) = (name for name, racer in racers.items() if racer.returncode == 0)
    stored = json.loads((tmp_path / "minari/shop-v0/data/metadata.json").read_text())
    assert stored["algorithm_name"] == winner and not any("Traceback" in each for each in errors)


def test_a_noisy_row_makes_no_ties_and_no_impossible_interval(tmp_path):
    cli("leaderboard", SEASON, "--set", "ticks=5", "--episodes", 100, "--out", "baselines")
    store([constant(action) for action in (-0.8, 0.25, 0.3)], "runs", steps=9)
    sheet = tables.sheet(table := table_of(tmp_path))
    ranks = [line[0] for line in sheet.lines]
    assert all(each.endswith("=") == (ranks.count(each) > 1) for each in ranks)
    (row,) = (row for row in table.rows if row.name == "mine")
    cells = dict(zip(sheet.headings, sheet.lines[table.rows.index(row)], strict=True))
    assert cells["95% interval"] == "0.00 to 100.00%" and row.std_error > 0.2 * row.unit
    worst, *_, best = np.sort(row.member_means) / row.unit
    assert cells["range of seeds"] == f"{100 * worst:.2f} to {best:.2%}"


def test_equal_rows_tie_overall(tmp_path):
    for name, action in {"a": 0.3, "b": 0.3, "c": -0.3}.items():
        store(constant(action), "runs", name)
    standings = overall([table_of(tmp_path)])
    assert [(each.rank, each.shares_rank) for each in standings] == [
        (1, True),
        (1, True),
        (3, False),
    ]


def test_a_row_states_its_kind_and_keeps_its_curves(tmp_path):
    env = gym.make(SEASON, ticks=5)
    first = evaluate(constant(0), env, 100)
    store(constant(0.4), "runs", "rule", steps=0, uses_model=True)
    store(constant(0.3), "runs", "unknown")
    store(constant(0.2), "runs", "planner", steps=9, uses_model=True)
    store(constant(0.1), "runs", "net", steps=9, curves=[[(9, 5.5), (0, first)]])
    table = table_of(tmp_path)
    assert [row.kind for row in table.rows] == [
        "heuristic",
        "not stated",
        "learns with the equations",
        "learns from experience",
    ]
    assert [rows[0].name for rows in TaskSummary.of(table).best.values()] == [
        "rule",
        "net",
        "planner",
    ]
    assert [(p.steps, p.mean) for p in table.rows[-1].first.training.curve] == [
        (0, first.mean),
        (9, 5.5),
    ]
    with pytest.raises(ValueError, match="looks like a share"):
        store(constant(0.4), "runs", "shares", curves=[[(9, 0.96)]])
    with pytest.raises(ValueError, match="one for each policy"):
        store(constant(0.4), "runs", "flat", curves=[(0, 1), (9, 2)])


@pytest.mark.slow
def test_a_sweep_is_ranked_tabled_and_drawn_in_numeric_order(tmp_path):
    command = "leaderboard", SEASON, "--episodes", 50, "--out", "runs"
    cli(*command)
    rows = cli_json(*command, "--sweep", "demand.scale=10,2,3.5")["results"]
    assert [row["demand.scale"] for row in rows if row["policy"] == "optimal"] == [2, 3.5, 10]
    cli("report", "runs", "--policy", "optimal", "--policy", "random", "--out", "report")
    with (tmp_path / "report/leaderboard.csv").open() as file:
        found = [(row["policy"], float(row["demand.scale"])) for row in csv.DictReader(file)]
    assert found == [(name, scale) for scale in (2, 3.5, 10) for name in ("optimal", "random")]
    table = (tmp_path / f"report/tables/{SEASON}-by-demand_scale.tex").read_text()
    assert r"\label{tab:FiniteHorizon-v0-by-demand_scale}" in table
    assert (
        "nonlinear" in (tmp_path / f"report/figures/{SEASON}-by-demand_scale-sweep.svg").read_text()
    )
    for sweep, cause in (
        ("inventory", "KEY=V1"),
        ("inventory=3,0", "inventory must"),
        ("a.b=1", "lacks"),
    ):
        assert cause in cli("leaderboard", SEASON, "--sweep", sweep, code=2).stderr


@pytest.mark.slow
def test_a_report_is_narrowed_and_opens_with_the_users_agent(tmp_path):
    (task,) = (each for each in pricing_gym.suite("hard") if each.name == "two-markets")
    record(constant(-0.3), gym.make(task.test), name="mine", out="mine", episodes=50)
    command = "report", ROOT / "results", "mine", "--out", "report"
    cli(*command, "--suite", "hard", "--task", "two-markets", "--task", "store-history")
    headline = (tmp_path / "report/tables/headline.tex").read_text()
    assert "mine" in headline and "store-history" in headline and "large-hub" not in headline
    assert "Did you mean 'mine'" in cli(*command, "--policy", "mien", code=2).stderr
    assert (
        "--task must be"
        in cli(*command, "--suite", "classic", "--task", "two-markets", code=2).stderr
    )
    if shutil.which("pdflatex"):
        inputs = "".join(
            rf"\input{{{path}}}\clearpage" for path in tmp_path.glob("report/tables/*")
        )
        start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        (tmp_path / "paper.tex").write_text(start + inputs + r"\end{document}")
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout


def test_the_load_factor_sets_the_periods():
    env = gym.make("AirlineNetworkM1-v0", load_factor=1.2)
    told = pricing_gym.arguments(env)
    seats_asked = np.sum(
        np.array(told["instance"]["arrival_probabilities"])
        @ np.transpose(told["instance"]["incidence"])
    )
    assert seats_asked / 30 == pytest.approx(1.2, abs=0.01)
    assert pricing_gym.bound(env, "dlp") == pricing_gym.bound(
        gym.make(env.spec.id, periods=told["periods"]), "dlp"
    )
    assert (
        "load_factor"
        not in gym.make("AirlineNetworkM3-v0", load_factor=None).unwrapped.problem.arguments
    )
    gym.make("AirlineNetworkM2-v0", tasks=[{"load_factor": 1}, {"periods": 9}])
    with pytest.raises(ValueError, match="not both"):
        gym.make("AirlineNetworkM3-v0", load_factor=1, periods=76)


def test_without_task_features_an_agent_trains_on_many_tasks_and_plays_one(tmp_path):
    tasks = [{"inventory": 3}, {"inventory": 9, "arrival_rate": 5}]
    env = gym.make(SEASON, tasks=tasks, task_features=False)
    alone = gym.make(SEASON, **tasks[1])
    env.reset(seed=0, options={"task": 1})
    alone.reset(seed=0)
    assert np.array_equal(env.step([0])[0], alone.step([0])[0])
    agent = agents.train(env, "ppo", "run", steps=300, test_env=gym.make(SEASON))
    assert 0 < evaluate(agent, alone, 50).fraction < 1
    first, second = evaluate(baselines.make("optimal", env), env, 100).by_task
    assert first.fraction > 0.99 > second.fraction


def test_validation_is_apart_from_the_test():
    for task in pricing_gym.suite("hard"):
        assert "truth" not in task.validation.kwargs
        unseen = task.test.kwargs.get("tasks", [])
        assert not any(each in unseen for each in task.validation.kwargs.get("tasks", []))
        assert gym.make(task.validation).observation_space == gym.make(task.test).observation_space
