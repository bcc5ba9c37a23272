import json
import os
import signal
import time

import pytest
from distributed import LocalCluster
from support import IDS, cli, cli_json, start_cli

from pricing_gym.envs.registry import CLASSIC

SEASON = "FiniteHorizon-v0"
POLICIES = """
import os, pathlib, time
import numpy as np

def noisy(env):
    print("chatter on standard output")
    return lambda seen: np.random.uniform(0, 1, 1)

def failing(env):
    raise RuntimeError("no good")

def crashing(env):
    os._exit(3)

def hanging(env):
    return lambda seen: time.sleep(1000)

def waiting(env):
    flag = pathlib.Path(__file__).with_name("waiting")
    if not flag.exists():
        flag.with_suffix(".new").write_text(str(os.getppid()))
        flag.with_suffix(".new").rename(flag)
        time.sleep(1000)
    return lambda seen: [0.4]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    return tmp_path


def start_and_reach_the_wait(folder, *arguments):
    process = start_cli(*arguments, "--json", cwd=folder)
    deadline = time.monotonic() + 200
    while not (folder / "waiting").exists():
        if time.monotonic() > deadline or process.poll() is not None:
            process.kill()
            pytest.fail(process.communicate()[1])
        time.sleep(0.1)
    return process


@pytest.mark.slow
def test_list_and_the_whole_leaderboard(tmp_path):
    assert all(env_id in cli_output for cli_output in [cli("list").stdout] for env_id in IDS)
    answer = cli_json("leaderboard", "--episodes", 300, "--out", tmp_path)
    assert answer["format_version"] == 1 and {row["env"] for row in answer["results"]} == set(
        CLASSIC
    )
    assert len(list(tmp_path.iterdir())) == len(answer["results"])
    for row in answer["results"]:
        assert (
            row["fraction"]
            == row["mean"] / row["reference"]
            < 1 + 4 * row["std_error"] / row["reference"] + 1e-9
        )
        assert not row["policy"].startswith("sampled")


@pytest.mark.slow
def test_bad_policies_cost_no_other_result(folder):
    command = "leaderboard", SEASON, "--episodes", 50, "--out", "out"
    cli(*command, cwd=folder)  # Compiling reports no progress, so it is done before the clock runs.
    (folder / "out").rename(folder / "alone")
    names = "hanging", "failing", "crashing", "noisy", "absent"
    extra = [word for name in names for word in ("--policy", f"mine:{name}")]
    process = start_cli(*command, *extra, "--timeout", 5, "--workers", 2, "--json", cwd=folder)
    output, errors = process.communicate(timeout=200)
    assert process.returncode == 1 and "chatter" in errors and "Traceback" not in errors
    answer = json.loads(output)
    assert len(answer["results"]) == 7
    for failure, cause in zip(
        answer["failures"], ("timed out", "no good", "exit code 3", "absent"), strict=True
    ):
        assert cause in failure["error"]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(folder):
    command = "leaderboard", SEASON, "--policy", "mine:waiting", "--out", "out", "--episodes", 50
    process = start_and_reach_the_wait(folder, *command)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    stored = {path: path.stat().st_mtime_ns for path in (folder / "out").iterdir()}
    assert len(stored) == 6
    assert len(cli_json(*command, cwd=folder)["results"]) == 7
    assert all(path.stat().st_mtime_ns == written for path, written in stored.items())

    damaged = next(iter(stored))
    for text, message in (
        (damaged.read_text().replace('"format_version": ', '"format_version": 9'), "newer"),
        ("{", "damaged"),
    ):
        damaged.write_text(text)
        for arguments in (command, ("report", "out", "--out", "page")):
            error = cli(*arguments, cwd=folder, code=2).stderr
            assert message in error and damaged.name in error
        assert damaged.read_text() == text


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(folder):
    command = (
        "leaderboard",
        SEASON,
        "--policy",
        "mine:waiting",
        "--policy",
        "mine:noisy",
        "--episodes",
        100,
    )
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        process = start_and_reach_the_wait(
            folder, *command, "--scheduler", cluster.scheduler_address
        )
        victim = int((folder / "waiting").read_text())
        assert victim in [nanny.pid for nanny in cluster.workers.values()]
        os.kill(victim, signal.SIGKILL)
        remote = json.loads(process.communicate(timeout=200)[0])
    assert len(remote["results"]) == 8
    in_workers = start_cli(*command, "--workers", 2, "--json", cwd=folder).communicate(timeout=200)
    assert remote == json.loads(in_workers[0]) == cli_json(*command, cwd=folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["leaderboard", "Decay-v0"], "environment id"),
        (["leaderboard", SEASON, "--set", "inventory=-1"], "inventory"),
        (["leaderboard", SEASON, "--set", "inventory"], "KEY=VALUE"),
        (["leaderboard", SEASON, "--policy", "optimum"], "Did you mean 'optimal'"),
        (["leaderboard", SEASON, "--policy", "runs/none"], "does not exist"),
        (["leaderboard", SEASON, "--workers", 0], "--workers"),
        (["leaderboard", "--scenario", "none.json"], "does not exist"),
        (["train", "UnknownDemand-v0", "--algo", "value", "--out", "run"], "known demand model"),
        (
            ["train", SEASON, "--algo", "a2c", "--out", "run"],
            "value, event_model, actor_critic, ppo",
        ),
        (["show", SEASON, "--out", "picture.bmp"], ".png"),
        (["report", ".", "--out", "page"], "no result files"),
    ],
)
def test_bad_commands_say_why_and_write_nothing(arguments, message, tmp_path):
    assert message in cli(*arguments, cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())
