"""Make the official results in results/: all baselines, and three seeds of each trained agent."""

import sys
from pathlib import Path

from pricing_gym.envs.registry import CLASSIC
from pricing_gym.envs.settings import Setting
from pricing_gym.leaderboard.jobs import TrainingJob
from pricing_gym.leaderboard.planning import evaluations, planned_runs
from pricing_gym.leaderboard.report import write_report
from pricing_gym.leaderboard.sweep import sweep

RESULTS = Path(__file__).parents[1] / "results"
#: SAC and DQN are several times slower for the same steps, so they run on fewer environments.
TRAINED = {
    "value": [env_id for env_id in CLASSIC if env_id != "UnknownDemand-v0"],
    "ppo": list(CLASSIC),
    "sac": ["DecayBalancing-v0", "FiniteHorizon-v0"],
    "dqn": ["FiniteHorizon-v0", "AirlineNetworkM1-v0"],
}

if __name__ == "__main__":
    settings = [Setting(env_id) for env_id in CLASSIC]
    jobs = [
        TrainingJob(run)
        for algorithm, env_ids in TRAINED.items()
        for env_id in env_ids
        for run in planned_runs(Setting(env_id), algorithm, RESULTS / env_id / algorithm, range(3))
    ]
    jobs += evaluations(
        settings, ["sampled_alp", "sampled_reduced_alp"], 2000, 0, RESULTS / "baselines"
    )
    _, failures = sweep(jobs, workers=2)
    write_report([RESULTS], RESULTS)
    sys.exit("\n".join(f"{failure.job}: {failure.error}" for failure in failures) or None)
