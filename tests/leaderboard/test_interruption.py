"""Work stops when it is told to, or when nobody is left who wants it."""

import asyncio
import json
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from types import SimpleNamespace

import gymnasium as gym
import psutil
import pytest
from distributed.utils import LoopRunner
from support import cli, start_cli

from pricing_gym import agents, bound
from pricing_gym.core import progress
from pricing_gym.envs.settings import Setting
from pricing_gym.jobs import executors, sweep, worker
from pricing_gym.jobs.planning import evaluations, one_policy

SEASON = "FiniteHorizon-v0"
MODULE = """
import os, pathlib, time

def waiting(env):
    pathlib.Path(__file__).with_name(f"{os.getpid()}.pid").touch()
    time.sleep(1000)
"""


@pytest.fixture
def start_dask(tmp_path):
    started = []

    def start(part, *options):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", f"distributed.cli.dask_{part}", *options, *local]
        started.append(psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.mark.slow
def test_a_clusters_jobs_end_with_its_workers_its_client_or_its_scheduler(start_dask, tmp_path):
    def ending(client):
        errors = client.communicate(timeout=60)[1]
        assert "Traceback" not in errors
        return client.returncode, errors

    scheduler = start_dask("scheduler", "--port", "0", "--scheduler-file", "dask.json")
    (tmp_path / "mine.py").write_text(MODULE)
    run, quick = tmp_path / "run", ("leaderboard", SEASON, "--episodes", 2)
    cli(*quick, "--out", "out", cwd=tmp_path)
    wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob("dask.json")))
    remote = "--scheduler", json.loads((tmp_path / "dask.json").read_text())["address"]
    code, errors = ending(start_cli(*quick, *remote, "--timeout", 1))
    assert code == 2 and "no workers for 1 s" in errors

    dask_worker = start_dask("worker", remote[1], "--no-nanny", "--nthreads", "1")
    train = "train", SEASON, "--algo", "value", "--steps", 10**8, "--out", run
    client = start_cli(*train, *remote)
    wait_for((run / "agent.json").exists)
    assert "another process is writing" in cli(*train, "--overwrite", code=2).stderr
    children = dask_worker.children()
    (trainer,) = (each for each in children if any(".lock" in f.path for f in each.open_files()))
    client.send_signal(signal.SIGINT)
    ending(client)
    wait_for(lambda: not trainer.is_running(), 10)
    agents.load(run).save(run, overwrite=True)

    for kills_scheduler in (False, True):
        client = start_cli(
            *quick, "--policy", "mine:waiting", "--out", "out", *remote, cwd=tmp_path
        )
        (flag,) = wait_for(lambda: list(tmp_path.glob("*.pid")))
        job = psutil.Process(int(flag.stem))
        flag.unlink()
        (scheduler if kills_scheduler else client).kill()
        code, errors = ending(client)
        wait_for(lambda job=job: not job.is_running() or job.status() == "zombie", 30)
    assert code == 2 and "lost the Dask scheduler" in errors


@pytest.mark.slow
def test_a_busy_scheduler_is_not_taken_for_a_lost_one():
    async def ncores():
        await asyncio.sleep(1.5)
        return {}

    runner = LoopRunner()
    runner.start()
    scheduler = SimpleNamespace(ncores=ncores)
    client = SimpleNamespace(status="running", loop=runner.loop, scheduler=scheduler)
    cluster = executors._Cluster(client, "here", patience=1)
    time.sleep(1.1)
    try:
        with pytest.raises(OSError, match="no workers for 1 s"):
            cluster.check()
    finally:
        runner.stop()


@pytest.mark.slow
def test_a_dead_idle_worker_fails_no_job():
    job = one_policy(Setting(SEASON), "optimal")
    try:
        first = worker.run_isolated(job, 60)
        worker._idle[-1].process.kill()
        assert first.result and worker.run_isolated(job, 60) == first
    finally:
        worker.stop_children()


def test_results_that_end_just_before_ctrl_c_are_stored(tmp_path, monkeypatch):
    def done_at_once(self, job, show):
        (future := Future()).set_result(worker.JobOutcome(job.run()))
        return future

    def interrupt(_):
        raise KeyboardInterrupt

    jobs = evaluations([Setting(SEASON)], [], 50, 0, tmp_path)
    monkeypatch.setattr(executors._Local, "submit", done_at_once)
    monkeypatch.setattr(sweep, "time", SimpleNamespace(sleep=interrupt))
    with pytest.raises(KeyboardInterrupt):
        sweep.sweep(jobs)
    assert len(list(tmp_path.iterdir())) == len(jobs) == 6


def test_highs_stops_at_ctrl_c(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    env = gym.make("AirlineNetworkM3-v0", spokes=6, capacity=30, periods=1000)
    monkeypatch.setattr(progress.Progress, "update", interrupt)
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        bound(env, "affine_alp")
    assert set(threading.enumerate()) <= threads
