"""Record what a release promises, through its public names alone, for `test_releases.py`.

Run `python tests/releases/record.py VERSION` once, with that release installed. The folder that
it writes is never edited afterwards.
"""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import agents, baselines

PRICE_MODES, NETWORK_MODES = ["scaled", "price", "discrete"], ["offer_set", "bid_prices", "accept"]
#: Arguments that take other paths through the dynamics than the defaults do.
VARIANTS = [
    ("DecayBalancing-v0", {"discounting": "reward", "demand": {"kind": "logit", "scale": 2}}),
    (
        "DecayBalancing-v0",
        {
            "prior": {"kind": "gamma", "shape": [1, 9], "rate": [1, 0.2], "weights": [0.4, 0.6]},
            "demand": {"kind": "isoelastic", "elasticity": 3},
        },
    ),
    ("NonperishableStopping-v0", {"terminal_slope": 0.1, "salvage": 0.2, "actions": "discrete"}),
    ("ProductVersioning-v0", {"sensitivities": [1], "qualities": [2]}),
    ("MultiStore-v0", {"discounting": "reward", "inventory": [0, 2], "price_range": [0, 3]}),
    ("FiniteHorizon-v0", {"periods": 6, "arrival_rate": 30, "inventory": 60}),
    ("FiniteHorizon-v0", {"demand": {"kind": "quadratic", "scale": 3}, "ticks": 7}),
    (
        "UnknownDemand-v0",
        {"curves": {"kind": "linear", "intercept": [20, 40], "sensitivity": [2, 6]}, "periods": 9},
    ),
    ("AirlineNetworkM3-v0", {"spokes": 1, "capacity": 1, "periods": 20, "actions": "accept"}),
]
AGENTS = [
    ("value", "NonperishableStopping-v0"),
    ("value", "MultiStore-v0"),
    ("value", "FiniteHorizon-v0"),
    ("value", "AirlineNetwork-v0"),
    ("ppo", "DecayBalancing-v0"),
    ("sac", "FiniteHorizon-v0"),
    ("dqn", "AirlineNetwork-v0"),
]
COMMANDS = ["list", "leaderboard", "train", "show", "report", "reproduce", "fit", "advise"]
STEPS, LANES = 130, 2


def random_action(space, generator):
    """Drawn with RandomState, whose stream numpy has frozen, unlike that of `space.sample`."""
    draws = generator.random_sample(space.shape)
    if isinstance(space, gym.spaces.Box):
        return (space.low + draws**2 * (space.high - space.low)).astype(space.dtype)
    choices = 2 if isinstance(space, gym.spaces.MultiBinary) else getattr(space, "nvec", None)
    return np.floor(draws * (space.n if choices is None else choices)).astype(space.dtype)


def trajectory(env_id, arguments, vector):
    """Everything that `reset` and `step` return, as an array for each name."""
    env = gym.make_vec(env_id, LANES, **arguments) if vector else gym.make(env_id, **arguments)
    generator, columns = np.random.RandomState(0), {"observation": [env.reset(seed=7)[0]]}
    for _ in range(STEPS):
        *outcome, info = env.step(random_action(env.action_space, generator))
        names = "observation", "reward", "terminated", "truncated"
        for name, value in [*zip(names, outcome, strict=True), *info.items()]:
            columns.setdefault(name, []).append(value)
        if not vector and (outcome[2] or outcome[3]):
            columns["observation"].append(env.reset()[0])
    return {name: np.array(values) for name, values in columns.items()}


def interface(env_id, arguments):
    env = gym.make(env_id, **arguments)
    return {
        "observation_names": env.unwrapped.observation_names,
        "observation_bounds": [
            env.observation_space.low.tolist(),
            env.observation_space.high.tolist(),
        ],
        "action_space": type(env.action_space).__name__,
        "baselines": baselines.names(env),
    }


def parameters(function):
    """Each parameter's name, kind and default."""
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in listed]


def command(*arguments):
    words = [sys.executable, "-m", "pricing_gym", *map(str, arguments)]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def flags(help_text):
    return sorted(set(re.findall(r"(?m)^  (--[a-z-]+)", help_text)))


def record(folder):
    folder.mkdir()
    ids = [spec.id for spec in gym.registry.values() if "pricing_gym" in str(spec.entry_point)]
    cases = [
        (env_id, {"actions": mode})
        for env_id in ids
        for mode in (NETWORK_MODES if "Network" in env_id else PRICE_MODES)
    ] + VARIANTS
    arrays = {
        f"{number}/{kind}/{name}": values
        for number, case in enumerate(cases)
        for kind in ("single", "vector")
        for name, values in trajectory(*case, kind == "vector").items()
    }
    for algorithm, env_id in AGENTS:
        run = folder / f"runs/{algorithm}-{env_id}"
        agent = agents.train(env_id, algorithm, run, steps=6000)
        arguments = json.loads((run / "agent.json").read_text())["arguments"]
        seen = trajectory(env_id, arguments, vector=False)["observation"]
        arrays[f"{run.name}/observations"] = seen
        arrays[f"{run.name}/actions"] = agent.predict(seen)[0]
    np.savez_compressed(folder / "arrays.npz", **arrays)

    command("leaderboard", "FiniteHorizon-v0", "--episodes", 50, "--out", folder / "results")
    sales = Path(__file__).parents[2] / "examples/simulated_sales.csv"
    pricing_gym.fit(sales, 8, half_life=10).save(folder / "scenario.json")
    promises = {
        "cases": [[*case, interface(*case)] for case in cases],
        "functions": {
            f"{module.__name__}:{name}": parameters(getattr(module, name))
            for module in (pricing_gym, baselines, agents)
            for name in module.__all__
        },
        "flags": {name: flags(command(name, "--help")) for name in COMMANDS},
        "scenario_optimum": pricing_gym.bound(
            gym.make(pricing_gym.load_scenario(folder / "scenario.json"))
        ),
    }
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in promises.items()]
    (folder / "promises.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(__file__).with_name(sys.argv[1]))
