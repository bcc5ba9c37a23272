"""Rows of several training seeds, stored results of users' functions, and offline datasets."""

import csv
import shutil
import subprocess

import gymnasium as gym
import minari
import numpy as np
import pytest
from cases import CASES
from support import (
    ROOT,
    as_a_new_program,
    cli,
    cli_json,
    code_blocks,
    score,
    standard_error,
    trained,
)

from pricing_gym import baselines, batched, bound, evaluate, record
from pricing_gym.core.files import digest
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.leaderboard.rows import row_key
from pricing_gym.results.files import Result

SEASON = "FiniteHorizon-v0"
MODULE = """
import pathlib
import pricing_gym

def loaded(env):
    action = float(pathlib.Path("weights.txt").read_text())
    return pricing_gym.batched(lambda seen: [action] * len(seen))

def other(env):
    return pricing_gym.batched(lambda seen: [0.5] * len(seen))
"""


@pytest.fixture(autouse=True)
def new_program(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    with as_a_new_program(tmp_path):
        yield


def constant(action):
    return batched(lambda seen: np.full(len(seen), action))


def test_recorded_seeds_are_one_row_and_are_replaced_only_when_asked(tmp_path):
    env, policies = gym.make(SEASON), [constant(action) for action in (0.2, 0.4, 0.4)]
    keywords = {"name": "my/agent [1]", "out": tmp_path, "episodes": 100}
    scores = record(policies, env, steps=5000, training_seeds=range(3), **keywords)
    assert scores == [evaluate(policy, env, 100) for policy in policies]
    (row,) = rank(read_results([tmp_path]))[0].rows
    assert row.member_means.tolist() == [each.mean for each in scores]
    assert row.std_error > standard_error(row.member_means) > 3 * scores[1].std_error
    with pytest.raises(FileExistsError, match="overwrite=True"):
        record(policies[:2], env, **keywords)
    with pytest.raises(ValueError, match="finite"):
        record([constant(0), constant(np.nan)], env, overwrite=True, **keywords)
    assert [each.mean for each in read_results([tmp_path])] == [each.mean for each in scores]
    record(policies[:2], env, overwrite=True, **keywords)
    assert len(list(tmp_path.iterdir())) == 2
    with pytest.raises(ValueError, match="one set of arguments"):
        record(policies[:2], [env, gym.make(SEASON, inventory=3)], name="mixed", out=tmp_path)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_manuals_table_compiles_whatever_the_names(tmp_path):
    page = ROOT / "docs/tutorial/4-paper.md"
    for name in [r"[a]_b & 5% #{$^~} \input", '*<x|y> "--" `λ` é 价']:
        record([constant(0.3), constant(0.4)], gym.make(SEASON), name=name, out="runs", episodes=50)
    cli("report", "runs", "--out", "report")
    (tmp_path / "paper.tex").write_text(
        page.read_text().split("```latex")[1].split("```")[0].replace("DecayBalancing-v0", SEASON)
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert r"{[}a{]}\_b \& 5\%" in (tmp_path / "report/leaderboard.tex").read_text()


@pytest.mark.slow
def test_the_manuals_page_ends_with_five_seeds_beside_the_baselines(tmp_path):
    exec(code_blocks(ROOT / "docs/your-agent.md")[0][1], {})
    cli("leaderboard", SEASON, "--out", "runs/baselines")
    cli("report", "runs", "--out", "report")
    with (tmp_path / "report/seeds.csv").open() as file:
        seeds = [row for row in csv.DictReader(file) if row["policy"] == "search"]
    assert [row["training_seed"] for row in seeds] == list("01234")
    assert min(float(row["fraction"]) for row in seeds) > score("random", gym.make(SEASON)).fraction
    table = (tmp_path / "report/leaderboard.tex").read_text()
    assert "search: the mean of 5 training seeds" in table and r"run\_out\_rate" in table


@pytest.mark.slow
def test_retrained_weights_are_scored_again(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    sources = "--policy", "ours=mine:loaded", "--policy", "ours=mine:other"
    command = "leaderboard", SEASON, *sources, "--episodes", 50, "--out", "out", "--workers", 2

    def run(weights, *more):
        (tmp_path / "weights.txt").write_text(weights)
        (row,) = (r for r in cli_json(*command, *more)["results"] if r["policy"] == "ours")
        (stored,) = (r for r in rank(read_results([tmp_path / "out"]))[0].rows if r.name == "ours")
        means = [
            evaluate(constant(each), gym.make(SEASON), 50).mean for each in (float(weights), 0.5)
        ]
        assert row["training_seeds"] == 2
        assert [row["mean"], stored.mean] == pytest.approx([np.mean(means)] * 2)
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "out").iterdir()}

    first, again, retrained = run("0.1"), run("0.1"), run("0.4")
    assert first == again and sum(first[path] != time for path, time in retrained.items()) == 1
    next(iter(first)).write_text("damaged")
    forced = run("0.4", "--rerun")
    assert all(forced[path] != time for path, time in retrained.items())


@pytest.mark.slow
def test_saved_agents_share_a_name(tmp_path):
    for seed, steps in enumerate((300, 300, 600)):
        trained(SEASON, "ppo", steps, seed).save(f"run={seed}")
    command = "leaderboard", SEASON, "--episodes", 20, "--policy", "run=0"
    for count, budget in ((2, 270), (3, None)):
        named = [word for seed in range(count) for word in ("--policy", f"ours=run={seed}")]
        rows = {row["policy"]: row for row in cli_json(*command, *named)["results"]}
        assert (rows["ours"]["training_seeds"], rows["ours"]["training_steps"]) == (count, budget)
        assert rows["run=0"]["training_seeds"] == 1
    for policy, message in (("optimal=run=0", "another name"), ("ours=", "NAME=SOURCE")):
        assert message in cli("leaderboard", SEASON, "--policy", policy, code=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "name"), [("MultiStore-v0", "certainty_equivalent"), ("AirlineNetwork-v0", "dlp")]
)
def test_a_dataset_holds_the_policys_episodes(env_id, name, tmp_path):
    command = "dataset", env_id, "--policy", name, "--episodes", 6, "--name", "shop/data-v0"
    cli(*command)
    dataset = minari.load_dataset("shop/data-v0")
    env = dataset.recover_environment()
    policy, seeds = baselines.make(name, env), dataset.storage.get_episode_metadata(range(6))
    for episode, about in zip(dataset, seeds, strict=True):
        seen, info = env.reset(seed=int(about["seed"]))
        for step in range(len(episode)):
            assert np.array_equal(seen, episode.observations[step])
            action, _ = policy.predict(seen)
            assert np.array_equal(action, episode.actions[step])
            seen, reward, ended, _, info = env.step(action)
            assert reward == episode.rewards[step]
        for hidden in CASES[env_id].revealed:
            assert np.all(info.pop(hidden)) and hidden not in episode.infos
        assert ended and all(np.array_equal(episode.infos[k][-1], v) for k, v in info.items())
    random = score("random", env, 5000, seed=1)
    low, high = minari.get_normalized_score(dataset, np.array([random.mean, bound(env)]))
    assert abs(low) < 5 * random.std_error / (bound(env) - random.mean) and high == 1
    assert "--overwrite" in cli(*command, code=2).stderr
    assert gym.wrappers.TimeLimit(env.unwrapped, env.spec.max_episode_steps)  # As d3rlpy loads it.
    assert [path.name for path in (tmp_path / "minari").iterdir()] == ["shop"]


def test_a_failed_dataset_leaves_the_old_one(tmp_path):
    shutil.copy(ROOT / "examples/restocking.py", tmp_path)
    command = "dataset", "restocking:Restocking-v0", "--name", "shop-v0", "--episodes", 3
    cli(*command, "--policy", "reorder_point")
    (tmp_path / "mine.py").write_text("def broken(env):\n    return lambda seen: 1 / 0")
    assert "ZeroDivision" in cli(*command, "--policy", "mine:broken", "--overwrite", code=2).stderr
    assert minari.load_dataset("shop-v0").total_steps == 90
    assert "--name" in cli("dataset", SEASON, "--policy", "random", "--name", "../x", code=2).stderr
    assert "called data" in cli(*command[:3], "a/data/b-v0", "--policy", "random", code=2).stderr


BROKEN_SHOP = """
import gymnasium as gym, pricing_gym

class Shop(gym.Env):
    observation_space = action_space = gym.spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, float("nan"), True, False, {}

pricing_gym.register("Shop-v0", Shop)
"""


def test_a_dataset_takes_no_nan_and_clears_what_a_killed_writer_left(tmp_path):
    (tmp_path / "mine.py").write_text(BROKEN_SHOP)
    (left := tmp_path / "minari" / f".{digest('shop-v0')}" / "shop-v0").mkdir(parents=True)
    command = "dataset", "mine:Shop-v0", "--name", "shop-v0", "--policy", "random"
    assert "must be finite" in cli(*command, code=2).stderr
    assert not left.exists() and not list((tmp_path / "minari").iterdir())


def test_seeds_of_one_recipe_form_a_row_although_their_steps_differ_a_little():
    stored = Result.read(ROOT / "results/challenge/ppo-100k/chain/seed-0/result.json")

    def key(steps, asked=None, default=0):
        changes = {"steps": steps, "asked_steps": asked, "default_steps": default}
        return row_key(
            stored.model_copy(update={"training": stored.training.model_copy(update=changes)})
        )

    assert key(98_000, 100_000) == key(99_000, 100_000) != key(101_000, 100_000)
    assert key(98_000, default=100_000) == key(101_000, default=100_000)
    assert key(98_000) != key(99_000)
