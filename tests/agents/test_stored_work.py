"""Nothing is removed until its replacement is whole, and damage never gives a wrong score."""

import errno
import json
import os
import shutil
from pathlib import Path

import gymnasium as gym
import numba
import pytest
import torch
from support import ROOT, cli, cli_json, trained

from pricing_gym import agents, evaluate
from pricing_gym.agents.agent import Agent
from pricing_gym.core import files, jit
from pricing_gym.leaderboard.reading import read_results

SEASON = "FiniteHorizon-v0"
TRAIN = "train", SEASON, "--algo", "value", "--steps", 64, "--set", "ticks=3"
RELEASED = ROOT / "tests/releases/0.1.0/runs/value-FiniteHorizon-v0"


def contents(folder):
    paths = [
        path for path in folder.rglob("*") if path.is_file() and ".replacement" not in path.parts
    ]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "mine"
    cli(*TRAIN, "--seeds", 2, "--out", folder)
    return folder


@pytest.fixture
def seeds(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "mine")


def test_a_run_is_replaced_only_by_a_whole_one(seeds, monkeypatch):
    before, command = contents(seeds), (*TRAIN, "--out", seeds, "--overwrite", "--seed", 7)
    assert "--scheduler must be like" in cli(*command, "--scheduler", "tpc://typo", code=2).stderr
    with monkeypatch.context() as patch:
        patch.setattr(Agent, "learn", lambda *_, **__: open("/", "w"))  # noqa: SIM115
        assert "keeps its earlier runs" in cli(*command, code=1).stderr
        with pytest.raises(OSError):
            agents.train(SEASON, "value", seeds, seed=8, overwrite=True)
    assert contents(seeds) == before and len(read_results([seeds])) == 2
    (row,) = (row for row in cli_json(*command)["results"] if row["policy"] == "mine")
    assert sorted(os.listdir(seeds)) == ["agent.json", "result.json", "weights.safetensors"]
    assert evaluate(agents.load(seeds), gym.make(SEASON, ticks=3)).mean == row["mean"]


def test_a_folder_of_seeds_takes_more_seeds_and_nothing_else(seeds):
    before = contents(seeds)
    for other in (["AirlineNetwork-v0", "--algo", "value"], [SEASON, "--algo", "ppo"]):
        for place in (["--out", seeds, "--seeds", 2], ["--out", seeds / "seed-5"]):
            assert (
                "already holds a run with another"
                in cli("train", *other, *place, "--seed", 5, code=2).stderr
            )
    assert contents(seeds) == before
    cli(*TRAIN, "--seeds", 3, "--out", seeds)
    assert contents(seeds).items() > before.items()


def test_damaged_or_misplaced_weights_are_refused(seeds, tmp_path):
    other = json.loads((seeds / "seed-1/agent.json").read_text())
    other["normalisation"]["mean"][0] += 1
    (seeds / "seed-0/agent.json").write_text(json.dumps(other))
    with pytest.raises(ValueError, match=r"belongs to another agent\.json"):
        agents.load(seeds / "seed-0")
    released = shutil.copytree(RELEASED, tmp_path / "released")
    for folder in (seeds / "seed-1", released):
        path = folder / "weights.safetensors"
        path.write_bytes(path.read_bytes()[:-4096] + bytes(4096))
    with pytest.raises(ValueError, match="damaged"):
        agents.load(seeds / "seed-1")
    with pytest.warns(UserWarning, match="damaged, or was saved over"):
        agents.load(released)
    error = cli("report", released, "--out", tmp_path / "page", code=2).stderr
    assert "changed since it was scored" in error


def test_saving_other_weights_drops_the_old_score(seeds):
    agent = agents.load(run := seeds / "seed-0")
    agent.save(run, overwrite=True)
    assert (run / "result.json").exists()
    agent.learn(64).save(run, overwrite=True)
    assert sorted(os.listdir(run)) == ["agent.json", "weights.safetensors"]


@pytest.mark.parametrize(
    "change",
    [
        {"std_error": 1e308},
        {"mean": -1e308},
        {"reference": 1e-320},
        {"block_means": [1e200] * 100},
        {"episodes": 10**400},
    ],
)
def test_a_result_with_absurd_numbers_is_refused(change, tmp_path):
    result = json.loads((RELEASED / "result.json").read_text())
    (tmp_path / "odd.json").write_text(json.dumps(result | change))
    assert (
        "odd.json is damaged" in cli("report", tmp_path, "--out", tmp_path / "page", code=2).stderr
    )


def test_a_full_disk_costs_no_file_and_no_kernel(tmp_path, monkeypatch):
    (tmp_path / "first").write_text("old")
    calls = []

    def filling(descriptor):
        if calls:
            raise OSError(errno.ENOSPC, "No space left on device")
        calls.append(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(OSError, match="No space"):
        files.write_together({tmp_path / "first": "new", tmp_path / "second": "new"})
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit.kernel(lambda number: number + 1)(1) == 2
    assert contents(tmp_path) == {"first": b"old"}


def test_a_file_that_a_reader_holds_is_replaced_a_moment_later(tmp_path, monkeypatch):
    refusals, replace = [PermissionError] * 3, Path.replace

    def as_on_windows(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    files.write_atomically(tmp_path / "weights", "new")
    assert contents(tmp_path) == {"weights": b"new"}


@pytest.mark.parametrize("algo", ["value", "ppo"])
def test_agents_leave_gpus_alone_and_ignore_torchs_defaults(algo, tmp_path, monkeypatch):
    trained(SEASON, algo, 300).save(tmp_path / "usual")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    for name in ("get_rng_state", "manual_seed_all"):
        monkeypatch.setattr(torch.cuda, name, None)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            trained(SEASON, algo, 300).save(tmp_path / "odd")
            agent = agents.load(tmp_path / "odd")
        assert evaluate(agent, gym.make(SEASON), 50).fraction > 0
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    usual, odd = (
        (tmp_path / name / "weights.safetensors").read_bytes() for name in ("usual", "odd")
    )
    assert usual == odd
