"""Programs written against a release, and files stored with it, go on working.

Each folder in `releases/` was recorded with that release. If a test here fails, mend the code.
"""

import csv
import json
import pkgutil
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from releases import record
from support import cli

import pricing_gym
from pricing_gym import agents, competition
from pricing_gym.competition.stored import Pairings, TrainingRecord

RELEASES = {
    path.parent: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("releases/*/promises.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
each_release_with_games = pytest.mark.parametrize(
    "release", [each for each in RELEASES if "games" in RELEASES[each]], ids=lambda each: each.name
)


def recorded(release, prefix):
    with np.load(release / "arrays.npz") as arrays:
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


@pytest.mark.parametrize(
    ("release", "number"),
    [
        pytest.param(release, number, id=f"{release.name}-{case[0]}-{number}")
        for release, promises in RELEASES.items()
        for number, case in enumerate(promises["cases"])
    ],
)
def test_environments_replay_their_trajectories(release, number):
    env_id, arguments, then = RELEASES[release]["cases"][number]
    now = record.interface(env_id, arguments)
    assert set(now["baselines"]) >= set(then["baselines"])
    assert now["observation_names"] == then["observation_names"]
    assert now["action_space"] == then["action_space"]
    np.testing.assert_allclose(now["observation_bounds"], then["observation_bounds"], 1e-6)
    for kind in ("single", "vector"):
        now = record.trajectory(env_id, arguments, kind == "vector")
        assert_same_steps(now, recorded(release, f"{number}/{kind}/"))


def assert_same_steps(now, then):
    assert now.keys() == then.keys()
    for name, values in then.items():
        # C libraries differ in their last bit, which can tip the rounding to float32.
        tolerance = 3e-7 if values.dtype == np.float32 else 1e-11
        np.testing.assert_allclose(now[name], values, tolerance, err_msg=name, strict=True)


@each_release_with_games
def test_games_replay_their_trajectories(release):
    for number, game in enumerate(RELEASES[release]["games"]):
        for kind in ("single", "vector"):
            now = record.game_trajectory(*game, kind == "vector")
            assert_same_steps(now, recorded(release, f"game-{number}/{kind}/"))


@each_release_with_games
@pytest.mark.parametrize("play", ["self", "independent"])
def test_sellers_that_were_trained_together_earn_what_they_did(release, play):
    folder = release / "games" / play
    stored = TrainingRecord.read(folder / "competition.json")
    sellers = sorted(folder.glob("seller-*")) or [folder] * 2
    outcome = competition.assess(sellers, competition.parallel_env(stored.env, **stored.arguments))
    assert outcome.revenues == pytest.approx(stored.curve[-1].outcome.revenues, rel=1e-4)


@each_release_with_games
def test_stored_pairings_are_those_of_today(release):
    stored = Pairings.read(release / "games/pairings/pairings.json")
    env = competition.parallel_env(stored.env, **stored.arguments)
    assert len(stored.pairings) == 9
    for each in stored.pairings:
        outcome = competition.assess([each.policy, each.rivals], env, 50)
        assert outcome.revenues == pytest.approx(each.outcome.revenues, rel=1e-5)


@each_release
def test_functions_keep_their_parameters(release):
    promises, methods = RELEASES[release], record.methods()
    for name, then in (promises["functions"] | promises.get("methods", {})).items():
        now = record.parameters(methods.get(name) or pkgutil.resolve_name(name))
        if name == "pricing_gym:fit":  # Its default family now follows the data.
            then = [[*each[:2], "None"] if each[0] == "demand" else each for each in then]
        positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in then), name
        required = [each for each in now if "_empty" in each[2] and "VAR" not in each[1]]
        assert all(each in then for each in required), name


@each_release
def test_objects_keep_their_attributes_and_baselines_their_keywords(release):
    objects = record.returned_objects()
    for name, then in RELEASES[release].get("attributes", {}).items():
        # `parts` was a second name for `by_task`, which the manual never showed.
        assert set(record.public_names(objects[name])) >= set(then) - {"parts"}, name
    for env_id, then in RELEASES[release].get("baseline_keywords", {}).items():
        now = record.baseline_keywords(env_id)
        assert all(set(now[name]) >= set(keywords) for name, keywords in then.items()), env_id


@each_release
def test_commands_keep_their_flags(release):
    for command, flags in RELEASES[release]["flags"].items():
        assert set(record.flags(cli(command, "--help").stdout)) >= set(flags), command


@pytest.mark.parametrize(
    "run",
    [run for release in RELEASES for run in sorted(release.glob("runs/*"))],
    ids=lambda run: f"{run.parents[1].name}-{run.name}",
)
def test_saved_agents_act_and_score_as_they_did(run):
    agent, then = agents.load(run), recorded(run.parents[1], f"{run.name}/")
    actions = record.decisions(agent, then["observations"])
    np.testing.assert_allclose(actions, then["actions"], atol=1e-4)
    result = json.loads((run / "result.json").read_text())
    env = gym.make(result["env"], **result["arguments"])
    # The first 5 of the 100 stored blocks hold the first 100 of the 2,000 episodes.
    score = pricing_gym.evaluate(agent, env, 100, result["seed"])
    if score.by_task:  # Each block was centred on the mean of all 2,000.
        score = pricing_gym.evaluate(agent, env, result["episodes"], result["seed"])
        assert score.mean == pytest.approx(result["mean"], rel=1e-4)
    elif score.reference_name == result["reference_name"]:
        assert score.mean == pytest.approx(np.mean(result["block_means"][:5]), rel=1e-4)
    else:  # A tighter reference cancels more of the noise, in the very same episodes.
        score = pricing_gym.evaluate(agent, env, result["episodes"], result["seed"])
        assert score.raw_mean == pytest.approx(result["raw_mean"], rel=1e-4)
        assert abs(score.mean - result["mean"]) < 4 * result["std_error"]


@pytest.mark.slow
@each_release
def test_stored_results_are_resumed_and_merge_with_new_ones(release, tmp_path):
    stored = shutil.copytree(release / "results", tmp_path / "stored")
    before = {path: path.read_bytes() for path in stored.iterdir()}
    command = "leaderboard", "FiniteHorizon-v0", "--episodes", 50, "--out"
    assert "stored already" in cli(*command, stored).stderr
    assert len(list(stored.glob("*.fixed_price.*"))) == 1
    assert all(path.read_bytes() == content for path, content in before.items())

    cli(*command, tmp_path / "new", "--seed", 1)
    rows = reported(tmp_path, release / "results", tmp_path / "new")
    assert {row["setting"] for row in rows} == {"FiniteHorizon-v0"}
    assert {row["policy"]: row["episodes"] for row in rows}["fixed_price"] == "100"


def reported(out, *folders):
    cli("report", *folders, "--out", out)
    with (out / "leaderboard.csv").open() as file:
        return list(csv.DictReader(file))


@each_release
def test_every_stored_result_keeps_its_revenue_in_a_report(release, tmp_path):
    folders = [folder for folder in release.iterdir() if folder.is_dir() and folder.name != "games"]
    paths = [path for folder in folders for path in folder.rglob("*.json")]
    stored = [json.loads(path.read_text()) for path in paths if path.name != "agent.json"]
    rows = reported(tmp_path, *folders)
    with (tmp_path / "seeds.csv").open() as file:
        seeds = [(row["env"], row["policy"], float(row["mean"])) for row in csv.DictReader(file)]
    expected = [(result["env"], result["policy"], result["mean"]) for result in stored]
    assert [each[:2] for each in sorted(seeds)] == [each[:2] for each in sorted(expected)]
    assert [each[2] for each in sorted(seeds)] == pytest.approx([e[2] for e in sorted(expected)])
    assert all(row["training_seeds"] == "3" for row in rows if row["policy"].startswith("flat"))


@each_release
def test_the_scenario_opens(release):
    env = gym.make(pricing_gym.load_scenario(release / "scenario.json"))
    optimum = RELEASES[release]["scenario_optimum"]
    assert pricing_gym.bound(env) == pytest.approx(optimum, rel=2e-5)
    assert pricing_gym.advise(release / "scenario.json").expected_revenue == pytest.approx(
        pricing_gym.bound(env), rel=1e-12
    )
