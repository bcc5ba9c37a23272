"""Learners on DecayBalancing-v0: the time to 99% of the optimum, and what the time goes on."""

import cProfile
import pstats
import resource
import runpy
import time
from pathlib import Path

from timing import row

# isort: split

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

import pricing_gym
from pricing_gym.agents import algorithms, make_vec_env
from pricing_gym.envs.settings import Setting

ID = "DecayBalancing-v0"
TARGET = 0.99
SEEDS = range(3)
#: The learning rate falls to zero over a run, so each budget needs runs of its own.
BUDGETS = (500_000, 1_000_000, 1_500_000, 2_000_000, 4_000_000, 6_000_000, 9_000_000, 14_000_000)
EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/single_file_ppo.py"))


def single_file(steps, seed):
    return EXAMPLE["train"](ID, steps, seed)


def by_recipe(steps, seed, algorithm="ppo"):
    setting = Setting(ID).in_full()
    recipe = algorithms.recipe_for(algorithm, setting)
    agent = algorithms.agent_class(algorithm).build(setting, algorithm, recipe, seed)
    return agent.learn(steps), gym.make(ID)


def actor_critic(steps, seed):
    return by_recipe(steps, seed, "actor_critic")


def first_to_reach(train) -> tuple[int, float, float]:
    """The least budget whose median seed reaches the target, or else the last: share, seconds."""
    train(1, 0)
    for steps in BUDGETS:
        runs = []
        for seed in SEEDS:
            start = time.perf_counter()
            trained = train(steps, seed)
            seconds = time.perf_counter() - start
            runs.append((pricing_gym.evaluate(*trained).fraction, seconds))
        share, seconds = np.median(runs, axis=0)
        if share >= TARGET:
            break
    return steps, share, seconds


def own_run():
    """A user's, with `make_vec_env`, at the recipe's sizes."""
    settings = {key: algorithms.PPO[key] for key in ("n_steps", "batch_size", "n_epochs")}
    envs = make_vec_env(ID, algorithms.PPO["n_envs"])
    shape = {"net_arch": algorithms.PPO["layers"]}
    PPO("MlpPolicy", envs, policy_kwargs=shape, device="cpu", **settings).learn(1_000_000)


def shares_of(run) -> dict[tuple[str, str], float]:
    """Each function's share of the time, with all that it calls, by file and name."""
    with cProfile.Profile(builtins=False) as profile:
        run()
    stats = pstats.Stats(profile)
    entries = stats.stats.items()
    return {(Path(file).name, name): each[3] / stats.total_tt for (file, _, name), each in entries}


def adapter_share(run) -> float:
    shares = shares_of(run)
    return shares["vec_env.py", "step_wait"] - shares["vector.py", "step"]


if __name__ == "__main__":
    torch.set_num_threads(1)
    actor_critic(1000, 0)
    parts = shares_of(lambda: actor_critic(5_000_000, 0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    found = {
        "Stable-Baselines3's PPO, by our recipe": first_to_reach(by_recipe),
        "`examples/single_file_ppo.py`": first_to_reach(single_file),
        "`actor_critic`": first_to_reach(actor_critic),
    }
    peer = found["Stable-Baselines3's PPO, by our recipe"][2]
    row("learner", "steps", "share", "seconds", "speed")
    row(*["---"] * 5)
    for name, (steps, share, seconds) in found.items():
        row(name, f"{steps:,}", f"{share:.2%}", f"{seconds:.1f}", f"{peer / seconds:.1f}")
    print(
        f"\nOf the actor-critic's time, the environment takes {parts['vector.py', 'step']:.0%}, "
        f"the updates {parts['update.py', 'update']:.0%}, and the optimiser within them\n"
        f"{parts['soap.py', 'step']:.0%}. Its process peaks at {peak:.0f} MB."
    )
    ours = adapter_share(lambda: by_recipe(1_000_000, 0))
    own = adapter_share(own_run)
    print(
        f"\nThe `VecEnv` adapter takes {ours:.1%} of a run by our recipe. With `make_vec_env`, "
        f"which fills in every\n`info`, it takes {own:.1%}."
    )
