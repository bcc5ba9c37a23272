"""Record what a release promises, through its public names alone, for `test_releases.py`.

Run `python tests/releases/record.py VERSION` once, with that release installed. The folder that
it writes is never edited afterwards.
"""

import contextlib
import inspect
import itertools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import agents, baselines

HERE = Path(__file__).parent
SALES = HERE.parents[1] / "examples/simulated_sales.csv"
STORE = "DecayBalancing-v0"
SEASON = "FiniteHorizon-v0"
ACTION_MODES = ["scaled", "price", "discrete", "offer_set", "bid_prices", "accept"]
BUSY = {"kind": "gamma", "shape": 4, "rate": 0.1}
LOGIT = {"kind": "logit", "scale": 2}
HISTORY = {"observation": "history"}
SMALL_HUB = {"spokes": 1, "capacity": 2, "periods": 12}
SEASONS = [{"inventory": 3}, {"inventory": 9, "arrival_rate": 5}, {"periods": 4}]

# The lists below are those of the latest recording. Edit them for the next release.

#: Arguments that take other paths through the dynamics than the defaults do.
VARIANTS = [
    *((env_id, HISTORY) for env_id in (STORE, "NonperishableStopping-v0", "ProductVersioning-v0")),
    *((env_id, HISTORY) for env_id in ("MultiStore-v0", "UnknownDemand-v0", "SeasonLearning-v0")),
    ("DriftingMarket-v0", HISTORY | {"discounting": "reward", "inventory": 3}),
    (STORE, {"demand": {"kind": "weibull", "shape": 2.5}}),
    (STORE, {"prior": BUSY, "truth": {"prior": BUSY | {"rate": 1}, "demand": LOGIT}}),
    ("ProductVersioning-v0", {"truth": {"qualities": [0, 2, 1]}}),
    ("MultiStore-v0", {"priors": [BUSY] * 2, "truth": {"routing": [[1, 0], [0, 1]]}}),
    (SEASON, {"truth": {"arrival_rate": 0.5, "demand": LOGIT}}),
    ("TwoMarkets-v0", {"truth": {"weights": [0.1, 0.9], "switching": [1, 1]}}),
    ("SeasonLearning-v0", {"truth": {"demand": LOGIT}}),
    ("AirlineNetworkM2-v0", SMALL_HUB | {"truth": {"instance_seed": 3}}),
    ("ChoiceNetwork-v0", {"instance": {"spokes": 1, "capacity": 2, "periods": 30}}),
    (SEASON, {"tasks": SEASONS}),
    (STORE, HISTORY | {"tasks": [{"inventory": 2}, {"prior": BUSY, "truth": {"demand": LOGIT}}]}),
    ("MultiStore-v0", {"tasks": [{"inventory": [1, 1]}, {"discount_rate": 2}]}),
    ("UnknownDemand-v0", {"tasks": [{"periods": 12}, {"periods": 20, "market_size": 50}]}),
    ("TwoMarkets-v0", {"inventory": 2, "tasks": [{}, {"switching": [1, 2]}]}),
    ("SeasonLearning-v0", {"clock": 2, "tasks": [{"horizon": 3}, {"inventory": 2}]}),
    ("AirlineNetworkM3-v0", SMALL_HUB | {"actions": "accept", "tasks": [{}, {"capacity": 3}]}),
]
AGENTS = [
    ("recurrent_ppo", STORE, HISTORY),
    ("value", "TwoMarkets-v0", HISTORY),
    ("value", "SeasonLearning-v0", {}),
    ("value", "ChoiceNetwork-v0", {}),
    ("ppo", SEASON, {"tasks": SEASONS[:2]}),
]
COMMANDS = [
    *("list", "leaderboard", "train", "show", "report", "dataset", "reproduce", "fit", "advise")
]
STEPS = 130
LANES = 2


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


def decisions(agent, observations):
    """The agent's actions along one trajectory, with its memory carried from step to step."""
    state, actions = None, []
    for observation in observations:
        action, state = agent.predict(observation, state)
        actions.append(action)
    return np.array(actions)


def public_names(value):
    return sorted(name for name in dir(value) if not name.startswith("_"))


def returned_objects():
    """An example of each kind of object that a public function returns."""
    env = gym.make(SEASON, tasks=SEASONS)
    policy = baselines.make("fixed_price", env)
    fitted = pricing_gym.fit(SALES, 8, deadline=10, learn=True)
    with tempfile.TemporaryDirectory() as folder:
        fitted.save(Path(folder, "scenario.json"))
        advice = pricing_gym.advise(Path(folder, "scenario.json"))
    return {
        "evaluate": pricing_gym.evaluate(policy, env, 600),
        "compare": pricing_gym.compare(policy, policy, env, 600),
        "thresholds": pricing_gym.thresholds(gym.make("NonperishableStopping-v0")),
        "fit": fitted,
        "advise": advice,
        "suite": pricing_gym.suite("hard")[0],
    }


def methods():
    """The documented methods of agents, baselines and fits, by name."""
    env = gym.make(SEASON)
    agent = agents.ValueAgent(env)
    fitted = pricing_gym.fit(SALES, 8)
    found = {f"agent.{name}": getattr(agent, name) for name in ("predict", "learn", "save")}
    found |= {f"fit.{name}": getattr(fitted, name) for name in ("save", "plot")}
    return found | {"baseline.predict": baselines.make("optimal", env).predict}


def baseline_keywords(env_id):
    """Each baseline's keywords, as the refusal of an unknown one lists them."""
    env, keywords = gym.make(env_id), {}
    for name in baselines.names(env):
        try:
            baselines.make(name, env, zzz=1)
        except ValueError as error:
            keywords[name] = str(error).partition("it takes ")[2].split(", ")
    return keywords


def new_cases(ids):
    """Each id in each of its action modes, unless an earlier release has recorded that."""
    earlier = [
        case[:2]
        for path in HERE.glob("*/promises.json")
        for case in json.loads(path.read_text())["cases"]
    ]
    for env_id, mode in itertools.product(ids, ACTION_MODES):
        if [env_id, {"actions": mode}] not in earlier:
            with contextlib.suppress(ValueError):  # The id has no such mode.
                gym.make(env_id, actions=mode)
                yield env_id, {"actions": mode}


def store_results(folder):
    """The baselines' results, and one of each kind that needs more than format 1."""
    command("leaderboard", SEASON, "--episodes", 50, "--out", folder / "results")
    more = folder / "more_results"
    tasks = f"tasks={json.dumps(SEASONS)}"
    command("leaderboard", SEASON, "--set", tasks, "--episodes", 60, "--out", more)
    with tempfile.TemporaryDirectory() as networks:
        hub = {"spokes": 1, "capacity": 1, "periods": 8}
        Path(networks, "hub.json").write_text(json.dumps(hub))
        files = "--set", f"instance={networks}"
        command("leaderboard", "ChoiceNetwork-v0", *files, "--episodes", 50, "--out", more)
    with contextlib.chdir(SALES.parent):
        command("leaderboard", "restocking:Restocking-v0", "--episodes", 20, "--out", more)
    seeds = [pricing_gym.batched(lambda seen, a=a: a + 0 * seen[:, 0]) for a in (0.2, 0.3, 0.4)]
    for name in ("flat", "flat (model)"):
        pricing_gym.record(seeds, gym.make(SEASON), name=name, out=more, steps=500, episodes=50)


def record(folder):
    ids = [spec.id for spec in gym.registry.values() if "pricing_gym" in str(spec.entry_point)]
    cases = [*new_cases(ids), *VARIANTS]
    folder.mkdir()
    arrays = {
        f"{number}/{kind}/{name}": values
        for number, case in enumerate(cases)
        for kind in ("single", "vector")
        for name, values in trajectory(*case, kind == "vector").items()
    }
    for algorithm, env_id, arguments in AGENTS:
        run = folder / f"runs/{algorithm}-{env_id}"
        agent = agents.train(gym.make(env_id, **arguments), algorithm, run, steps=6000)
        seen = trajectory(env_id, arguments, vector=False)["observation"]
        arrays[f"{run.name}/observations"] = seen
        arrays[f"{run.name}/actions"] = decisions(agent, seen)
    np.savez_compressed(folder / "arrays.npz", **arrays)

    store_results(folder)
    pricing_gym.fit(SALES, 8, deadline=10, learn=True).save(folder / "scenario.json")
    promises = {
        "cases": [[*case, interface(*case)] for case in cases],
        "functions": {
            f"{module.__name__}:{name}": parameters(getattr(module, name))
            for module in (pricing_gym, baselines, agents)
            for name in module.__all__
        },
        "methods": {name: parameters(method) for name, method in methods().items()},
        "attributes": {name: public_names(value) for name, value in returned_objects().items()},
        "baseline_keywords": {env_id: baseline_keywords(env_id) for env_id in ids},
        "flags": {name: flags(command(name, "--help")) for name in COMMANDS},
        "scenario_optimum": pricing_gym.bound(
            gym.make(pricing_gym.load_scenario(folder / "scenario.json"))
        ),
    }
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in promises.items()]
    (folder / "promises.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(HERE.resolve() / sys.argv[1])
