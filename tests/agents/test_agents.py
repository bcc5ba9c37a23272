import json
import pickle
import signal
import time

import gymnasium as gym
import numpy as np
import pytest
from cases import CASES
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv
from support import IDS, cli, cli_json, score, start_cli, trained

from pricing_gym import agents, bound, compare, evaluate
from pricing_gym.agents import ValueAgent, load, make_vec_env, train

SEASON = "FiniteHorizon-v0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [*((env_id, {}) for env_id in IDS), ("DecayBalancing-v0", {"discounting": "reward"})],
)
def test_the_adapter_matches_dummy_vec_env(env_id, arguments):
    ours, theirs = (
        make_vec_env(env_id, 3, seed=[4, 5, 6], **arguments),
        DummyVecEnv([lambda: gym.make(env_id, **arguments)] * 3),
    )
    theirs.seed(4)
    assert np.array_equal(ours.reset(), theirs.reset())
    episodes = 0
    ours.action_space.seed(0)
    for _ in range(300):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        *arrays, infos = ours.step(actions)
        episodes += sum(info.pop("episode", None) is not None for info in infos)
        np.testing.assert_equal([*arrays, infos], list(theirs.step(actions)))
    assert episodes >= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *((env_id, {}) for env_id in IDS if CASES[env_id].value_steps),
        (SEASON, {"periods": 4, "inventory": 30, "arrival_rate": 9}),
        ("AirlineNetwork-v0", {"actions": "bid_prices"}),
        ("Nonperishable-v0", {"discounting": "reward", "actions": "discrete", "price_grid": 81}),
    ],
)
def test_the_value_agent_learns(env_id, arguments, monkeypatch):
    env = gym.make(env_id, **arguments)
    agent = ValueAgent(env)
    before = evaluate(agent, env, 1000)
    with monkeypatch.context() as patch:
        for tool in (
            "families.bellman._sweep_optimal",
            "numerics.linear_program.LinearProgram.load",
            "families.network.exact._add_best_sales",
            "families.network.concave._leg_program",
        ):
            patch.setattr(f"pricing_gym.{tool}", None)
        agent.learn(CASES[env_id].value_steps)
    # The closed-form guess that it starts from is good already: learning must halve what is left.
    has_optimum = before.reference_name == "optimum"
    best = before.reference if has_optimum else score("decay_balancing", env, 1000).mean
    assert evaluate(agent, env, 1000).mean > (before.mean + best) / 2 > before.mean


def test_the_value_agent_holds_a_price_that_suits_a_long_period():
    """The greedy price earns about 98% here."""
    env = gym.make(SEASON, periods=2)
    assert evaluate(ValueAgent(env).learn(10_000), env).fraction > 0.995


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "steps", "mode"),
    [
        ("ppo", 100_000, "scaled"),
        ("sac", 30_000, "scaled"),
        ("dqn", 80_000, "discrete"),
        ("value", 10_000, "scaled"),
    ],
)
def test_a_run_learns_and_loads_without_pickles(algo, steps, mode, tmp_path, monkeypatch):
    agent = train(SEASON, algo, tmp_path, steps=steps)
    description, result = (
        json.loads((tmp_path / name).read_text()) for name in ("agent.json", "result.json")
    )
    assert (description["format_version"], description["arguments"]["actions"]) == (1, mode)
    assert description["curve"][-1]["mean"] > description["curve"][0]["mean"]
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    env = gym.make(SEASON, actions=mode)
    assert evaluate(load(tmp_path), env).mean == evaluate(agent, env).mean == result["mean"]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["value", "ppo", "sac", "dqn"])
def test_the_same_seed_trains_the_same_agent(algo, tmp_path):
    train("AirlineNetwork-v0", algo, tmp_path / "a", steps=3000, seed=1)
    for name, seed in (("b", 1), ("c", 2)):
        trained("AirlineNetwork-v0", algo, 3000, seed).save(tmp_path / name)
    a, b, c = ((tmp_path / name / "weights.safetensors").read_bytes() for name in "abc")
    assert a == b != c


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_ppo_runs_everywhere(env_id, tmp_path):
    env = gym.make(env_id)
    trained(env_id, "ppo", 300).save(tmp_path)
    assert load(tmp_path).predict(env.reset(seed=0)[0])[0] in env.action_space
    assert -1 < evaluate(load(tmp_path), env, 20).fraction < 1  # Overbooking can lose money.


def test_unsuitable_algorithms_are_refused(tmp_path):
    with pytest.raises(ValueError, match="known demand model"):
        ValueAgent(gym.make("UnknownDemand-v0"))
    with pytest.raises(ValueError, match="several prices"):
        train("MultiStore-v0", "dqn", tmp_path)
    with pytest.raises(ValueError, match="sac needs actions=scaled"):
        train(gym.make(SEASON, actions="discrete"), "sac", tmp_path)
    assert not list(tmp_path.iterdir())


def make_network():
    return gym.make("pricing_gym:AirlineNetwork-v0")


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: make_vec_env("AirlineNetwork-v0", 2),
        lambda: SubprocVecEnv([make_network] * 2, "fork"),
    ],
)
def test_maskable_ppo(make, tmp_path):
    vector = make()
    MaskablePPO("MlpPolicy", vector, n_steps=64, n_epochs=1, seed=0).learn(128).save(
        tmp_path / "masked.zip"
    )
    vector.close()
    model = load(tmp_path / "masked.zip")
    assert isinstance(model, MaskablePPO)
    assert evaluate(model, make_network(), 20).mean == pytest.approx(
        evaluate(model, gym.Wrapper(make_network()), 20).mean
    )


def test_damaged_or_misplaced_agents(tmp_path):
    folder = tmp_path / "agent"
    agent = ValueAgent(gym.make(SEASON))
    agent.save(folder)
    with pytest.raises(FileExistsError):
        agent.save(folder)
    assert "other spaces" in cli("leaderboard", "MultiStore-v0", "--policy", folder, code=2).stderr
    with pytest.raises(ValueError, match="observations of shape"):
        evaluate(agent, gym.make("MultiStore-v0"))
    for name in ("agent.json", "weights.safetensors"):
        whole = (folder / name).read_bytes()
        (folder / name).write_bytes(whole[:-20])
        with pytest.raises(ValueError, match=f"{name}.*damaged"):
            agents.load(folder)
        (folder / name).write_bytes(whole)
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    with pytest.raises(ValueError, match="truncated"):
        load(tmp_path / "cut.zip")


@pytest.mark.slow
def test_train_then_rank_from_the_command_line(tmp_path):
    command = (
        "train",
        SEASON,
        "--algo",
        "dqn",
        "--steps",
        3000,
        "--seeds",
        2,
        "--out",
        tmp_path / "mine",
        "--tensorboard",
    )
    (mine,) = (row for row in cli_json(*command)["results"] if row["policy"] == "mine")
    assert (mine["training_seeds"], mine["actions"]) == (2, "discrete")
    assert list(tmp_path.glob("mine/seed-1/tensorboard/events.*"))
    assert "--overwrite" in cli(*command, code=2).stderr
    PPO("MlpPolicy", gym.make(SEASON), seed=0).save(tmp_path / "own.zip")
    rows = cli_json(
        "leaderboard", SEASON, "--policy", tmp_path / "mine", "--policy", tmp_path / "own.zip"
    )["results"]
    rows = {row["policy"]: row for row in rows}
    assert rows["mine"]["mean"] == pytest.approx(mine["mean"])
    assert 0 < rows["own"]["fraction"] < rows["optimal"]["fraction"]


# A short run first saves at a point of its curve, and a long one after some seconds.
@pytest.mark.slow
@pytest.mark.parametrize(("how", "steps"), [(signal.SIGINT, 300_000), (signal.SIGKILL, 10**8)])
def test_an_interrupted_run_leaves_a_usable_checkpoint(how, steps, tmp_path):
    command = ["train", SEASON, "--algo", "value", "--steps", steps, "--out", tmp_path]
    process = start_cli(*command)
    try:
        deadline, description = time.monotonic() + 200, tmp_path / "agent.json"
        while not (description.exists() and json.loads(description.read_text())["seconds"]):
            assert time.monotonic() < deadline
            time.sleep(0.1)
    finally:
        process.send_signal(how)
    # The worker shares this pipe, so it closes only when that has gone too.
    assert "Traceback" not in process.communicate(timeout=60)[1]
    env = gym.make(SEASON)
    gain = compare(load(tmp_path), ValueAgent(env), env)
    assert gain.mean > 10 * gain.std_error
    assert "already holds" in cli(*command[:4], *command[-2:], code=2).stderr


def test_an_overestimated_value_of_two_markets_is_pulled_back():
    env = gym.make("DriftingMarket-v0", inventory=3)
    model = agents.ValueAgent(env).model
    observations = env.reset(seed=0)[0][None].astype(float)
    target = model.targets(observations, lambda features, guesses: 1e6 * guesses, None)
    assert bound(env) < target.item() <= 3 * env.unwrapped.problem.actions.high
