"""Make the official results of both suites in results/: the baselines, and three seeds of agents.

It resumes. An argument sets the number of workers.
"""

import sys
from functools import partial
from pathlib import Path

from pricing_gym.envs.registry import CLASSIC
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.suites import entries
from pricing_gym.leaderboard.jobs import TrainingJob
from pricing_gym.leaderboard.planning import evaluations, planned_runs
from pricing_gym.leaderboard.report import write_report
from pricing_gym.leaderboard.suite_training import plan_suite, train_suite
from pricing_gym.leaderboard.sweep import sweep

RESULTS = Path(__file__).parents[1] / "results"
#: SAC and DQN are several times slower for the same steps, so they run on fewer environments.
CLASSIC_AGENTS = {
    "value": [env_id for env_id in CLASSIC if env_id != "UnknownDemand-v0"],
    "ppo": list(CLASSIC),
    "sac": ["DecayBalancing-v0", "FiniteHorizon-v0"],
    "dqn": ["FiniteHorizon-v0", "AirlineNetworkM1-v0"],
}
#: No names stand for every task where the algorithm applies.
HARD_AGENTS = {"value": [], "ppo": [], "recurrent_ppo": ["store-history", "drifting-history"]}
SEEDS = range(3)
EPISODES = 2000


def classic(run_jobs):
    settings = [Setting(env_id) for env_id in CLASSIC]
    jobs = [
        TrainingJob(run)
        for algorithm, env_ids in CLASSIC_AGENTS.items()
        for env_id in env_ids
        for run in planned_runs(Setting(env_id), algorithm, RESULTS / env_id / algorithm, SEEDS)
    ]
    slow = ["sampled_alp", "sampled_reduced_alp"]
    return run_jobs(jobs + evaluations(settings, slow, EPISODES, 0, RESULTS / "baselines"))[1]


def hard(run_jobs):
    folder = RESULTS / "hard"
    settings = [entry.test for entry in entries("hard")]
    plans = [
        plan
        for algorithm, tasks in HARD_AGENTS.items()
        for plan in plan_suite("hard", tasks, algorithm, folder / algorithm, SEEDS)
    ]
    _, failures = train_suite(plans, run_jobs)
    return failures + run_jobs(evaluations(settings, [], EPISODES, 0, folder / "baselines"))[1]


if __name__ == "__main__":
    run_jobs = partial(sweep, workers=int(sys.argv[1]) if sys.argv[1:] else 2)
    failures = hard(run_jobs) + classic(run_jobs)
    write_report([RESULTS], RESULTS)
    sys.exit("\n".join(f"{failure.job}: {failure.error}" for failure in failures) or None)
