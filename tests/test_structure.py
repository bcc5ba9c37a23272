"""The layout of the code, and the seams that new problems and agents attach to."""

import ast
import re
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from support import HIDING, IDS, ROOT, as_a_new_program, code_blocks, not_source, score

from pricing_gym import agents, baselines, evaluate
from pricing_gym.agents import algorithms
from pricing_gym.agents.agent import Agent, normalisation_of
from pricing_gym.agents.recipe import Recipe
from pricing_gym.core.lanes import Lanes
from pricing_gym.envs import registry
from pricing_gym.plots.episode import show

MANUAL = ROOT / "CONTRIBUTING.md"
MANUALS_FAMILY = code_blocks(MANUAL)[-1][1]
FLOORS = [
    {"core"},
    {"market", "numerics"},
    {"families", "task_lists"},
    {"envs"},
    {"evaluation", "baselines"},
    {"results", "mdp"},
    {"problems"},
    {"agents"},
    {"plots"},
    {"jobs", "leaderboard"},
    {"report", "datasets", "papers", "calibration", "explanation"},
    {"competition"},
    {"cli"},
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_imports_run_one_way():
    floor_of = {name: floor for floor, names in enumerate(FLOORS) for name in names}
    folders = [path.parent for path in ROOT.glob("pricing_gym/*/__init__.py")]
    assert {folder.name for folder in folders} == set(floor_of)
    for folder in folders:
        for path in folder.resolve().rglob("*.py"):
            for package, *inner in (name.split(".") for name in imports(path)):
                if folder.name == "problems":  # They are examples, and so use public names only.
                    assert package != "pricing_gym" or not inner, path
                elif package == "pricing_gym":
                    assert inner and floor_of[inner[0]] <= floor_of[folder.name], (path, inner)
                assert package != "torch" or folder.name == "agents", path


@pytest.mark.slow
def test_the_manuals_family_gets_everything_from_one_registry_line(tmp_path):
    exec(MANUALS_FAMILY, listing := {})
    with as_a_new_program(tmp_path):
        registry._add("Queue-v0", registry.Registration(listing["Queue"]))
        env, vector = gym.make("Queue-v0", buyers=3), gym.make_vec("Queue-v0", 2)
        check_env(env.unwrapped)
        env.reset(seed=0)
        vector.reset(seed=0)
        assert env.step([-1])[4] == {"time": 1, "offer": 0, "accepted": 1}
        assert vector.step([[-1], [1]])[4]["accepted"].tolist() == [1, 0]
        result = evaluate(lambda _: [0], env, 4000)
        assert result.reference == pytest.approx(100 * ((1 + 0.625**2) / 2) ** 2)
        assert abs(result.mean - 50 * 7 / 8) < 4 * result.std_error < result.raw_std_error
        assert baselines.names(env) == ["random"] and score("random", env).fraction < 0.9
        agent = agents.train("Queue-v0", "ppo", "run", steps=100)
        show(gym.make("Queue-v0", render_mode="ansi"), agent, "ppo", tmp_path / "picture.png")


@pytest.mark.parametrize(
    ("env_id", "observation"),
    [(env_id, "belief") for env_id in IDS] + [(env_id, "history") for env_id in HIDING],
)
def test_an_observer_is_handed_no_hidden_row(env_id, observation):
    def arrays(value):
        if isinstance(value, tuple):
            return [array for part in value for array in arrays(part)]
        return [value] if isinstance(value, np.ndarray) else []

    lanes = Lanes.started(registry.make_problem(env_id, {"observation": observation}), 0, 2)
    hidden = getattr(lanes.rows, "hidden", ())
    secrets = arrays((hidden, lanes.keys, getattr(lanes.reported, "revealed", ())))
    for handed in arrays((lanes.resetting.given[1], lanes.stepping.given[1])):
        assert not any(np.shares_memory(handed, secret) for secret in secrets)


@pytest.mark.slow
def test_the_manuals_family_passes_the_shared_tests(tmp_path):
    """Follows the manual's three steps in a copy of the repository."""
    ignored = not_source
    copy = shutil.copytree(ROOT, tmp_path / "copy", symlinks=True, ignore=ignored)
    (folder := copy / "pricing_gym/families/queue").mkdir()
    (folder / "__init__.py").touch()
    (folder / "problem.py").write_text(MANUALS_FAMILY)
    lines = re.findall(r'`("Queue-v0": .*?)`', MANUAL.read_text(), re.S)
    places = {"pricing_gym/envs/registry.py": "PROBLEMS", "tests/cases.py": "CASES"}
    for (name, table), line in zip(places.items(), lines, strict=True):
        text = (copy / name).read_text()
        end = text.index("\n}", text.index(f"\n{table} = {{"))
        (copy / name).write_text(f"{text[:end]}\n    {line},{text[end:]}")
    command = [sys.executable, "-m", "pytest", "-q", "-k", "Queue-v0"]
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    assert done.returncode == 0 and int(re.findall(r"(\d+) passed", done.stdout)[0]) > 20, (
        done.stdout
    )


class Climber(Agent):
    """A new kind of agent, whose one price rises as it trains."""

    def _build(self, normalisation):
        self._normalise_with(normalisation or normalisation_of(np.zeros((1, 2))))
        self.network = torch.nn.Linear(1, 1).requires_grad_(False)
        self.network.bias[:] = -1

    def act(self, observations):
        return np.full((len(observations), 1), self.network.bias.item(), np.float32)

    def _learn(self, steps, advance):
        self.network.bias += steps / 10
        advance(steps)


def test_a_new_kind_of_agent_is_a_class_and_a_line(tmp_path, monkeypatch):
    line = algorithms.Algorithm(f"{__name__}:Climber", Recipe, lambda *_: Recipe(steps=15))
    monkeypatch.setitem(algorithms.ALGORITHMS, "climber", line)
    agents.train("FiniteHorizon-v0", "climber", tmp_path)
    assert agents.load(tmp_path).predict([1, 1])[0] == [0.5]


def test_an_environment_loads_only_its_own_familys_kernels():
    program = (
        "import sys, gymnasium, pricing_gym; gymnasium.make('FiniteHorizon-v0').reset();"
        "print(*(name for name in sys.modules if name.endswith('.kernel')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert loaded == ["pricing_gym.families.season.kernel"]
