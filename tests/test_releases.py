"""Programs written against a release, and files stored with it, go on working.

Each folder in `releases/` was recorded with that release. If a test here fails, mend the code.
"""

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
from pricing_gym import agents

RELEASES = {
    path.parent: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("releases/*/promises.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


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
        then = recorded(release, f"{number}/{kind}/")
        now = record.trajectory(env_id, arguments, kind == "vector")
        assert now.keys() == then.keys()
        for name, values in then.items():
            # C libraries differ in their last bit, which can tip the rounding to float32.
            tolerance = 3e-7 if values.dtype == np.float32 else 1e-11
            np.testing.assert_allclose(now[name], values, tolerance, err_msg=name, strict=True)


@each_release
def test_functions_keep_their_parameters(release):
    for name, then in RELEASES[release]["functions"].items():
        now = record.parameters(pkgutil.resolve_name(name))
        positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in then), name
        required = [each for each in now if "_empty" in each[2] and "VAR" not in each[1]]
        assert all(each in then for each in required), name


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
    np.testing.assert_allclose(agent.predict(then["observations"])[0], then["actions"], atol=1e-4)
    result = json.loads((run / "result.json").read_text())
    env = gym.make(result["env"], **result["arguments"])
    # The first 5 of the 100 stored blocks hold the first 100 of the 2,000 episodes.
    score = pricing_gym.evaluate(agent, env, 100, result["seed"])
    if score.reference_name == result["reference_name"]:
        assert score.mean == pytest.approx(np.mean(result["block_means"][:5]), rel=1e-4)
    else:  # A tighter reference cancels more of the noise, in the very same episodes.
        score = pricing_gym.evaluate(agent, env, result["episodes"], result["seed"])
        assert score.raw_mean == pytest.approx(result["raw_mean"], rel=1e-4)
        assert abs(score.mean - result["mean"]) < 4 * result["std_error"]


@each_release
def test_stored_results_are_resumed_and_merge_with_new_ones(release, tmp_path):
    stored = shutil.copytree(release / "results", tmp_path / "stored")
    before = {path: path.read_bytes() for path in stored.iterdir()}
    command = "leaderboard", "FiniteHorizon-v0", "--episodes", 50, "--out"
    assert "stored already" in cli(*command, stored).stderr
    assert len(list(stored.glob("*.fixed_price.*"))) == 1
    assert all(path.read_bytes() == content for path, content in before.items())

    cli(*command, tmp_path / "new", "--seed", 1)
    cli("report", release / "results", release / "runs", tmp_path / "new", "--out", tmp_path)
    rows = [line.split(",") for line in (tmp_path / "leaderboard.csv").read_text().splitlines()]
    season = [dict(zip(rows[0], row, strict=True)) for row in rows if row[0] == "FiniteHorizon-v0"]
    assert {row["setting"] for row in season} == {"FiniteHorizon-v0"}
    episodes = {row["policy"]: row["episodes"] for row in season}
    assert episodes["fixed_price"] == "100" and episodes["sac-FiniteHorizon-v0"] == "2000"


@each_release
def test_the_scenario_opens(release):
    env = gym.make(pricing_gym.load_scenario(release / "scenario.json"))
    optimum = RELEASES[release]["scenario_optimum"]
    assert pricing_gym.bound(env) == pytest.approx(optimum, rel=2e-5)
    assert pricing_gym.advise(release / "scenario.json").expected_revenue == pricing_gym.bound(env)
