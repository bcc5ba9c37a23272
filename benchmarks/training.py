"""PPO on DecayBalancing-v0: the time to 99% of the optimum, and the `VecEnv` adapter's share."""

import cProfile
import pstats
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
from pricing_gym.agents import make_vec_env, recipes
from pricing_gym.envs.settings import Setting

ID = "DecayBalancing-v0"
TARGET = 0.99
SEEDS = range(3)
#: The learning rate falls to zero over a run, so each budget needs runs of its own.
BUDGETS = (2_000_000, 4_000_000, 6_000_000, 9_000_000, 14_000_000)
EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/single_file_ppo.py"))


def single_file(steps, seed):
    return EXAMPLE["train"](ID, steps, seed)


def by_recipe(steps, seed):
    setting = Setting(ID).in_full()
    recipe = recipes.recipe_for("ppo", setting)
    return recipes.agent_class("ppo").build(setting, "ppo", recipe, seed).learn(steps), gym.make(ID)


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
    settings = {key: recipes.PPO[key] for key in ("n_steps", "batch_size", "n_epochs")}
    envs = make_vec_env(ID, recipes.PPO["n_envs"])
    shape = {"net_arch": recipes.PPO["layers"]}
    PPO("MlpPolicy", envs, policy_kwargs=shape, device="cpu", **settings).learn(1_000_000)


def adapter_share(run) -> float:
    with cProfile.Profile(builtins=False) as profile:
        run()
    stats = pstats.Stats(profile)
    spent = {(Path(file).name, name): entry[3] for (file, _, name), entry in stats.stats.items()}
    return (spent["vec_env.py", "step_wait"] - spent["vector.py", "step"]) / stats.total_tt


if __name__ == "__main__":
    torch.set_num_threads(1)
    found = {
        "Stable-Baselines3, by our recipe": first_to_reach(by_recipe),
        "`examples/single_file_ppo.py`": first_to_reach(single_file),
    }
    peer = found["Stable-Baselines3, by our recipe"][2]
    row("PPO", "steps", "share", "seconds", "speed")
    row(*["---"] * 5)
    for name, (steps, share, seconds) in found.items():
        row(name, f"{steps:,}", f"{share:.2%}", f"{seconds:.1f}", f"{peer / seconds:.1f}")
    ours = adapter_share(lambda: by_recipe(1_000_000, 0))
    own = adapter_share(own_run)
    print(
        f"\nThe `VecEnv` adapter takes {ours:.1%} of a run by our recipe. With `make_vec_env`, "
        f"which fills in every\n`info`, it takes {own:.1%}."
    )
