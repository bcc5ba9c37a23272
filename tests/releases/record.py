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
from pricing_gym import agents, baselines, competition

HERE = Path(__file__).parent
SALES = HERE.parents[1] / "examples/simulated_sales.csv"
STORE = "DecayBalancing-v0"
SEASON = "FiniteHorizon-v0"
MARKDOWN = "Markdown-v0"
RIVALS = "CompetingSeason-v0"
REPEATED = "RepeatedPricing-v0"
ACTION_MODES = ["scaled", "price", "discrete", "offer_set", "bid_prices", "accept"]
BUSY = {"kind": "gamma", "shape": 4, "rate": 0.1}
LOGIT = {"kind": "logit", "scale": 2}
HISTORY = {"observation": "history"}
SMALL_GAME = {"inventory": 3, "periods": 8}
SEASONS = [{"inventory": 3}, {"inventory": 9, "arrival_rate": 5}, {"periods": 4}]

# The lists below are those of the latest recording. Edit them for the next release.

#: Arguments that take other paths through the dynamics than the defaults do.
VARIANTS = [
    (MARKDOWN, HISTORY),
    (MARKDOWN, {"markdown_only": False, "salvage": 5, "unit_cost": 10}),
    (MARKDOWN, {"ladder": [90, 70, 40], "prior": BUSY, "truth": {"prior": BUSY | {"rate": 1}}}),
    (MARKDOWN, {"tasks": [{"inventory": 20}, {"inventory": 50, "periods": 6}]}),
    (RIVALS, SMALL_GAME | {"rivals": "match", "actions": "discrete", "see_prices": True}),
    (RIVALS, SMALL_GAME | {"sellers": 3, "rivals": ["cartel", "ignore_rivals"]}),
    (REPEATED, {"discounting": "agent", "discount_factor": 0.5, "periods": 40}),
    (REPEATED, {"sellers": 3, "price_grid": 5, "cost": [1, 1.1, 0.9]}),
]
#: Games in which every seller is an agent.
GAMES = [
    (RIVALS, {}),
    (RIVALS, SMALL_GAME | {"sellers": 3, "actions": "discrete", "see_prices": True}),
    (REPEATED, {}),
]
AGENTS = [
    ("actor_critic", STORE, HISTORY),
    ("actor_critic", MARKDOWN, {}),
    ("actor_critic", "ChoiceNetwork-v0", {}),
    ("actor_critic", RIVALS, {}),
    ("value", MARKDOWN, {}),
    ("ppo", REPEATED, {}),
]
COMMANDS = [
    *("list", "leaderboard", "train", "show", "explain", "compete", "report", "dataset"),
    *("reproduce", "fit", "advise"),
]
STEPS = 130
#: A seed for each lane of a vector environment.
SEEDS = [7, 8]


def random_action(space, generator):
    """Drawn with RandomState, whose stream numpy has frozen, unlike that of `space.sample`."""
    draws = generator.random_sample(space.shape)
    if isinstance(space, gym.spaces.Box):
        return (space.low + draws**2 * (space.high - space.low)).astype(space.dtype)
    choices = 2 if isinstance(space, gym.spaces.MultiBinary) else getattr(space, "nvec", None)
    return np.floor(draws * (space.n if choices is None else choices)).astype(space.dtype)


def trajectory(env_id, arguments, vector):
    """Everything that `reset` and `step` return, as an array for each name."""
    env = gym.make_vec(env_id, len(SEEDS), **arguments) if vector else gym.make(env_id, **arguments)
    return steps_of(env, vector)


def steps_of(env, vector):
    first = env.reset(seed=SEEDS if vector else SEEDS[0])[0]
    generator, columns = np.random.RandomState(0), {"observation": [first]}
    for _ in range(STEPS):
        *outcome, info = env.step(random_action(env.action_space, generator))
        names = "observation", "reward", "terminated", "truncated"
        for name, value in [*zip(names, outcome, strict=True), *info.items()]:
            columns.setdefault(name, []).append(value)
        if not vector and (outcome[2] or outcome[3]):
            columns["observation"].append(env.reset()[0])
    return {name: np.array(values) for name, values in columns.items()}


def game_trajectory(env_id, arguments, vector):
    """As `trajectory`, for a game in which every seller is an agent."""
    if vector:
        return steps_of(competition.make_vec(env_id, len(SEEDS), **arguments), vector)
    env = competition.parallel_env(env_id, **arguments)
    generator, rows = np.random.RandomState(0), []
    env.reset(seed=SEEDS[0])
    for _ in range(STEPS):
        actions = {name: random_action(env.action_space(name), generator) for name in env.agents}
        rows.append([*(list(each.values()) for each in env.step(actions)[:4]), env.state()])
        if not env.agents:
            env.reset()
    names = "observation", "reward", "terminated", "truncated", "state"
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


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
        "assess": competition.assess(["cartel"] * 2, gym.make(RIVALS, **SMALL_GAME)),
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
    """The baselines' results, and one of each kind that needs more than format 2."""
    command("leaderboard", SEASON, "--episodes", 50, "--out", folder / "results")
    more = folder / "more_results"
    command("leaderboard", MARKDOWN, "--sweep", "inventory=30,60", "--episodes", 50, "--out", more)
    command("leaderboard", "--suite", "challenge", "rival", "--episodes", 50, "--out", more)
    seeds = [pricing_gym.batched(lambda seen, a=a: a + 0 * seen[:, 0]) for a in (0.2, 0.3, 0.4)]
    alike = {"out": more, "steps": 500, "episodes": 50}
    curves = [[(0, 3.0), (500, 6.0)]] * 3
    pricing_gym.record(seeds, gym.make(SEASON), name="flat", curves=curves, **alike)
    pricing_gym.record(seeds, gym.make(SEASON), name="flat (model)", **alike)
    pricing_gym.record(seeds, gym.make(SEASON), name="flat sampled", deterministic=False, **alike)
    against_a_table = gym.make(RIVALS, rivals=seeds[0], **SMALL_GAME)
    pricing_gym.record(seeds, against_a_table, name="flat", uses_model=True, **alike)


def store_games(folder):
    """Sellers that were trained against each other, and a table of pairings."""
    competition.train(gym.make(RIVALS, **SMALL_GAME), "self", folder / "self", steps=9000)
    competition.train(REPEATED, "independent", folder / "independent", steps=9000)
    policies = "--policy", "cartel", "--policy", "equilibrium", "--policy", "random"
    command("compete", RIVALS, *policies, "--episodes", 50, "--out", folder / "pairings")
    for picture in folder.rglob("*.png"):
        picture.unlink()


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
    arrays |= {
        f"game-{number}/{kind}/{name}": values
        for number, game in enumerate(GAMES)
        for kind in ("single", "vector")
        for name, values in game_trajectory(*game, kind == "vector").items()
    }
    for algorithm, env_id, arguments in AGENTS:
        run = folder / f"runs/{algorithm}-{env_id}"
        agent = agents.train(gym.make(env_id, **arguments), algorithm, run, steps=6000)
        seen = trajectory(env_id, arguments, vector=False)["observation"]
        arrays[f"{run.name}/observations"] = seen
        arrays[f"{run.name}/actions"] = decisions(agent, seen)
    np.savez_compressed(folder / "arrays.npz", **arrays)

    store_results(folder)
    store_games(folder / "games")
    markdowns = pricing_gym.fit(SALES, 30, deadline=10, ladder=[30, 24, 18], periods=5)
    markdowns.save(folder / "scenario.json")
    promises = {
        "cases": [[*case, interface(*case)] for case in cases],
        "games": GAMES,
        "functions": {
            f"{module.__name__}:{name}": parameters(getattr(module, name))
            for module in (pricing_gym, baselines, agents, competition)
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
