"""Make the official results of all suites, as results/SUITE/METHOD/TASK/seed-N, and their report.

It resumes. An argument sets the number of workers.
"""

import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym

import pricing_gym
from pricing_gym.baselines.finite import LoggingPolicy
from pricing_gym.envs.registry import PROBLEMS
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.suites import SUITES, entries, task_of
from pricing_gym.jobs.planning import evaluations
from pricing_gym.jobs.suite_training import NoTaskApplies, plan_suite, train_suite
from pricing_gym.jobs.sweep import sweep
from pricing_gym.problems import from_logs
from pricing_gym.report.writing import write_report

RESULTS = Path(__file__).parents[1] / "results"
EPISODES = 2000
SMALL, LARGE = SUITES["challenge"].budgets
HISTORIES = ("store-history", "drifting-history")
CONTINUOUS = (*HISTORIES, "two-markets", "chain", "seasons-unseen", "rival")


class Method(NamedTuple):
    name: str
    algorithm: str
    #: None takes the recipe's.
    steps: int | None = None
    #: No names stand for every task where the algorithm applies.
    tasks: tuple[str, ...] = ()
    from_logs: bool = False


METHODS = {
    "challenge": [
        Method("event_model-100k", "event_model", SMALL),
        Method("actor_critic-100k", "actor_critic", SMALL),
        Method("ppo-100k", "ppo", SMALL),
        Method("recurrent_ppo-100k", "recurrent_ppo", SMALL, HISTORIES),
        Method("sac-100k", "sac", SMALL, (*CONTINUOUS, "choice")),
        Method("dqn-100k", "dqn", SMALL, ("markdown", "matching-rival", "large-hub")),
        Method("value-100k", "value", SMALL),
        Method("actor_critic-10M", "actor_critic", LARGE),
        Method("ppo-10M", "ppo", LARGE),
        # An LSTM needs a quarter of an hour for the whole budget, so it takes its recipe's steps.
        Method("recurrent_ppo-2M", "recurrent_ppo", 2_000_000, HISTORIES),
    ],
    "practice": [
        Method("event_model-log", "event_model", from_logs=True),
        Method("event_model-100k", "event_model", SMALL),
        Method("actor_critic-100k", "actor_critic", SMALL),
        Method("ppo-100k", "ppo", SMALL),
    ],
    "hard": [
        Method("value", "value"),
        Method("actor_critic", "actor_critic"),
        Method("ppo", "ppo"),
        Method("recurrent_ppo", "recurrent_ppo", tasks=HISTORIES),
    ],
    "classic": [
        Method("value", "value"),
        Method("actor_critic", "actor_critic"),
        Method("ppo", "ppo"),
        Method("sac", "sac", tasks=("DecayBalancing-v0", "FiniteHorizon-v0")),
        Method("dqn", "dqn", tasks=("FiniteHorizon-v0", "AirlineNetworkM1-v0")),
    ],
}
#: Baselines that a leaderboard has only on request.
SLOW_BASELINES = {"classic": ["sampled_alp", "sampled_reduced_alp"]}


def has_results(folder, task, seeds):
    """Return whether a method has all its seeds' results, whichever version has made them."""
    found = [
        *folder.glob(f"{task}/seed-*/result.json"),
        *folder.glob(f"*/seed-*/result.{task}.json"),
    ]
    return len(found) >= len(seeds)


def record_from_logs(entry, folder, seeds):
    """Record the two rows from a task's logs that are not agents."""
    task = task_of(entry)
    env = gym.make(task.test)

    def logging_policy(log):
        policy = LoggingPolicy(entry.test.problem(), entry.logging.reach)
        return policy, log["reward"].sum() / entry.logging.episodes

    def estimate_then_optimise(log):
        return from_logs.estimate_then_optimise(env, log, from_logs.FIRST_GUESSES[entry.id])

    for method in (logging_policy, estimate_then_optimise):
        out = folder / method.__name__ / task.name
        if not any(out.glob("*.json")):
            policies, claims = zip(*(method(task.log(seed)) for seed in seeds), strict=True)
            pricing_gym.record(
                policies, env, name=method.__name__, out=out, from_logs=True, claims=claims
            )


def make_results(suite, run_jobs):
    """Score the baselines and train the methods of one suite. Returns the jobs that failed."""
    folder = RESULTS / suite
    tests = [entry.test for entry in entries(suite)]
    slow = SLOW_BASELINES.get(suite, [])
    _, failures = run_jobs(evaluations(tests, slow, EPISODES, 0, folder / "baselines", suite=suite))
    names = [entry.name for entry in entries(suite)]
    seeds = range(SUITES[suite].least_seeds)
    for name, algorithm, steps, tasks, uses_logs in METHODS[suite]:
        if missing := [
            task for task in tasks or names if not has_results(folder / name, task, seeds)
        ]:
            try:
                plans = plan_suite(
                    suite, missing, algorithm, folder / name, seeds, steps, from_logs=uses_logs
                )
            except NoTaskApplies:
                continue
            failures += train_suite(plans, run_jobs)[1]
    for entry in (entry for entry in entries(suite) if entry.logging):
        record_from_logs(entry, folder, seeds)
    return failures


def other_baselines(run_jobs):
    """Score the baselines at the defaults that no suite has, for those environments' pages."""
    covered = {task.id for suite in SUITES for task in entries(suite) if not task.test.arguments}
    settings = [Setting(env_id) for env_id in PROBLEMS if env_id not in covered]
    return run_jobs(evaluations(settings, [], EPISODES, 0, RESULTS / "other/baselines"))[1]


if __name__ == "__main__":
    run_jobs = partial(sweep, workers=int(sys.argv[1]) if sys.argv[1:] else 2)
    failures = [failure for suite in SUITES for failure in make_results(suite, run_jobs)]
    failures += other_baselines(run_jobs)
    write_report([RESULTS], RESULTS, overwrite=True)
    sys.exit("\n".join(f"{failure.job}: {failure.error}" for failure in failures) or None)
