"""Every command and function that reads a stored file, given one that leads to a pickle."""

import base64
import io
import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformObservation
from sb3_contrib import QRDQN, TQC, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from support import ROOT, cli

import pricing_gym
from pricing_gym import agents, competition

GAME, SEASON = "CompetingSeason-v0", "FiniteHorizon-v0"
RUN = ROOT / "tests/releases/0.3.0/runs" / f"actor_critic-{GAME}"


class Harmless:
    """Unpickling it makes the empty folder `ran`, in the current one."""

    def __reduce__(self):
        return os.makedirs, ("ran", 0o755, True)


def pickled(value):
    return {":type:": "", ":serialized:": base64.b64encode(pickle.dumps(value)).decode()}


def rewritten(source, target, data=None, members=None):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        contents = {name: old.read(name) for name in old.namelist()} | (members or {})
        contents["data"] = json.dumps(json.loads(contents["data"]) | (data or {}))
        for name, content in contents.items():
            new.writestr(name, content)


def edited(path, change):
    data = json.loads(Path(path).read_text())
    change(data)
    Path(path).write_text(json.dumps(data))


@pytest.fixture
def clean_zip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PPO("MlpPolicy", gym.make(GAME), seed=0).save("clean.zip")
    return "clean.zip"


def test_the_pickle_would_run(clean_zip):
    rewritten(clean_zip, "bad.zip", {"extra": pickled(Harmless())})
    PPO.load("bad.zip")
    assert Path("ran").exists()


def refusal(reader):
    if callable(reader):
        with pytest.raises(ValueError) as caught:
            reader()
        return str(caught.value)
    return cli(*reader.split(), code=2).stderr


SCENARIO_READERS = [
    lambda: pricing_gym.load_scenario("scenario.json"),
    lambda: pricing_gym.advise("scenario.json"),
    "advise scenario.json",
    "leaderboard --scenario scenario.json",
    "train --algo ppo --out new --scenario scenario.json",
    f"train {GAME} --algo ppo --out new --test-scenario scenario.json",
    "show --out new.png --scenario scenario.json",
    "explain --policy cartel --scenario scenario.json",
    "compete --policy cartel --scenario scenario.json",
    "dataset --policy cartel --name new-v0 --scenario scenario.json",
]
RUN_READERS = [
    lambda: agents.load("run"),
    lambda: agents.train(GAME, "actor_critic", "run"),
    lambda: gym.make(GAME, rivals="run"),
    lambda: competition.assess(["run", "run"], GAME),
    "report run --out new",
    f"leaderboard {GAME} --policy run",
    "leaderboard --suite challenge rival --policy run",
    f"leaderboard {GAME} --set rivals=run",
    f"train {GAME} --algo actor_critic --out run",
    f"show {GAME} --out new.png --policy run",
    f"explain {GAME} --policy run",
    f"compete {GAME} --policy run",
    f"dataset {GAME} --policy run --name new-v0",
]


@pytest.mark.parametrize(
    "change",
    [
        {"rivals": "rival.zip"},
        {"rivals": ["rival.zip"]},
        {"tasks": [{"rivals": "rival.zip"}]},
        {"rivals": "punish_once"},  # The other game's strategy is only a path in this one.
        {"rivals": "clean.zip"},
    ],
    ids=str,
)
def test_no_file_has_another_opened_as_a_policy(change, clean_zip):
    for name in ("rival.zip", "punish_once"):
        rewritten(clean_zip, name, {"extra": pickled(Harmless())})
    scenario = {"format_version": 1, "id": GAME, "arguments": change}
    Path("scenario.json").write_text(json.dumps(scenario))
    shutil.copytree(RUN, "run")
    for name in ("agent.json", "result.json"):
        edited(f"run/{name}", lambda data: data["arguments"].update(change))
    Path("trained").mkdir()
    shutil.copy(RUN / "result.json", "trained")
    edited("trained/result.json", lambda data: data["training"]["arguments"].update(change))
    for reader in [*SCENARIO_READERS, *RUN_READERS, "report trained --out new"]:
        assert "never has another opened as a policy" in refusal(reader), reader
    assert not Path("ran").exists()


def weights_with_a_pickle():
    torch.save({"weight": Harmless()}, content := io.BytesIO())
    return {"policy.pth": content.getvalue()}


@pytest.mark.parametrize("place", ["extra", "policy_kwargs", "observation_space", "weights"])
def test_a_zip_that_holds_code_is_refused_with_how_to_load_it(place, clean_zip):
    if place == "weights":
        rewritten(clean_zip, "bad.zip", members=weights_with_a_pickle())
    else:
        rewritten(clean_zip, "bad.zip", {place: pickled(Harmless())})
    for reader in [
        lambda: agents.load("bad.zip"),
        lambda: gym.make(GAME, rivals="bad.zip"),
        lambda: competition.assess(["bad.zip", "cartel"], GAME),
        f"show {GAME} --out new.png --policy bad.zip",
        f"explain {GAME} --policy bad.zip",
        f"compete {GAME} --policy bad.zip",
    ]:
        assert "PPO.load(path)" in refusal(reader), reader
    assert not Path("ran").exists()


@pytest.mark.slow
def test_a_worker_refuses_such_a_zip_too(clean_zip):
    rewritten(clean_zip, "bad.zip", {"extra": pickled(Harmless())})
    done = cli("leaderboard", GAME, "--policy", "bad.zip", code=1)
    assert "PPO.load(path)" in done.stderr and not Path("ran").exists()


def test_a_schedule_is_not_run_and_an_environment_is_not_made(clean_zip):
    Path("planted.py").write_text("import os; os.mkdir('ran')")
    changes = {"learning_rate": pickled(Harmless()), "env": "planted:Planted-v0"}
    rewritten(clean_zip, "odd.zip", changes)
    assert agents.load("odd.zip").get_env() is None and not Path("ran").exists()


def as_dict(env):
    space = gym.spaces.Dict(all=env.observation_space)
    return TransformObservation(env, lambda seen: {"all": seen}, space)


NETWORK = {"net_arch": [8], "activation_fn": torch.nn.SiLU, "optimizer_class": torch.optim.AdamW}
ON_POLICY = {"n_steps": 16}
OFF_POLICY = {"buffer_size": 99, "learning_starts": 8, "batch_size": 8}
NOISE = NormalActionNoise(np.zeros(1), np.ones(1))


@pytest.mark.parametrize(
    ("kind", "actions", "keywords"),
    [
        (PPO, "scaled", ON_POLICY | {"batch_size": 16, "clip_range": lambda left: 0.2 * left}),
        (PPO, "scaled", ON_POLICY | {"batch_size": 16, "policy": "MultiInputPolicy"}),
        (A2C, "scaled", ON_POLICY | {"use_sde": True}),
        (SAC, "scaled", OFF_POLICY),
        (TD3, "scaled", OFF_POLICY | {"action_noise": NOISE}),
        (TQC, "scaled", OFF_POLICY),
        (DQN, "discrete", OFF_POLICY),
        (QRDQN, "discrete", OFF_POLICY),
        (MaskablePPO, "discrete", ON_POLICY | {"batch_size": 16}),
        (RecurrentPPO, "scaled", ON_POLICY | {"batch_size": 16, "policy": "MlpLstmPolicy"}),
    ],
)
def test_ordinary_zips_load_and_act_as_they_did(kind, actions, keywords, tmp_path):
    env = gym.make(SEASON, actions=actions)
    env = as_dict(env) if keywords.get("policy") == "MultiInputPolicy" else env
    usual = {"policy": "MlpPolicy", "learning_rate": lambda left: 1e-2 * left}
    model = kind(env=env, policy_kwargs=dict(NETWORK), seed=0, **usual | keywords).learn(32)
    model.save(tmp_path / "model.zip")
    loaded = agents.load(tmp_path / "model.zip")
    assert type(loaded) is kind
    for seen in (env.observation_space.sample() for _ in range(5)):
        assert (
            loaded.predict(seen, deterministic=True)[0]
            == model.predict(seen, deterministic=True)[0]
        )
    loaded.set_env(env)
    with pytest.raises(ValueError, match="schedule is a function"):
        loaded.learn(32)


def test_a_zip_with_constant_schedules_can_be_trained_further(clean_zip):
    model = agents.load(clean_zip)
    assert (model.lr_schedule(0.5), model.clip_range(0.5)) == (3e-4, 0.2)


class OwnExtractor(FlattenExtractor):
    pass


def test_a_zip_that_needs_a_class_of_ones_own_names_it(tmp_path):
    own = {"features_extractor_class": OwnExtractor}
    PPO("MlpPolicy", gym.make(SEASON), policy_kwargs=own).save(tmp_path / "own.zip")
    with pytest.raises(ValueError, match=r"OwnExtractor, in its policy_kwargs.*PPO\.load"):
        agents.load(tmp_path / "own.zip")
