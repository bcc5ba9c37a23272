"""Stable-Baselines3's algorithms, trained by a recipe on the native vector environment."""

import contextlib
import random
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper

from pricing_gym.agents.agent import Agent, normalisation_of, random_rollouts
from pricing_gym.agents.vec_env import NativeVecEnv
from pricing_gym.checks import Array
from pricing_gym.evaluation.runs import Normalisation
from pricing_gym.market.streams import Draws
from pricing_gym.problems.base import Problem

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "dqn": DQN}
_OWN_SETTINGS = ("steps", "n_envs", "layers", "log_std_init", "first_action")


@contextlib.contextmanager
def _own_randomness() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators, which belong to the caller."""
    saved = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng():
            yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])


class _Scaled(VecEnvWrapper):
    def __init__(self, env: NativeVecEnv, agent: Agent) -> None:
        super().__init__(env)
        self.agent = agent

    def reset(self) -> Array:
        return self.agent.normalised(np.asarray(self.venv.reset()))

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        for lane in np.flatnonzero(dones):
            last = infos[lane]["terminal_observation"]
            infos[lane]["terminal_observation"] = self.agent.normalised(last)
        scaled = rewards / self.agent.normalisation.reward_unit
        return self.agent.normalised(np.asarray(observations)), scaled, dones, infos


class _Advance(BaseCallback):
    def __init__(self, advance: Callable[[int], None]) -> None:
        super().__init__()
        self.advance = advance

    def _on_step(self) -> bool:
        self.advance(self.training_env.num_envs)
        return True


class ModelFreeAgent(Agent):
    network: Any

    @classmethod
    def build(
        cls,
        problem: Problem,
        algorithm: str,
        recipe: dict[str, Any],
        seed: int,
        normalisation: Normalisation | None,
    ) -> Self:
        agent = cls(problem, algorithm, recipe, seed)
        if normalisation is None:
            observations, rewards = random_rollouts(problem, agent.first_seed)
            # Learning works best where a step's reward is about as noisy as this.
            unit = 5 * float(np.sqrt(np.mean(rewards**2))) or problem.money_unit
            normalisation = normalisation_of(observations, unit)
        agent._normalise_with(normalisation)
        with _own_randomness():
            torch.manual_seed(agent.first_seed)
            kind = ALGORITHMS[algorithm].policy_aliases["MlpPolicy"]
            both = problem.observation_space, problem.action_space
            agent.network = kind(*both, lambda _: 0.0, **agent._architecture())
        space = problem.action_space
        if "first_action" in recipe and isinstance(space, spaces.Box):
            start = space.low + (space.high - space.low) * (recipe["first_action"] + 1) / 2
            agent.network.action_net.bias.data[:] = torch.from_numpy(start)
        return agent

    def _architecture(self) -> dict[str, Any]:
        spread = {key: self.recipe[key] for key in ["log_std_init"] if key in self.recipe}
        return {"net_arch": self.recipe["layers"], **spread}

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return self.network.predict(self.normalised(observations), deterministic=True)[0]

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        recipe, problem = self.recipe, self.problem
        settings = {key: value for key, value in recipe.items() if key not in _OWN_SETTINGS}
        settings["learning_rate"] = lambda left: recipe["learning_rate"] * max(left, 0.0)
        lanes = recipe["n_envs"]
        if "n_steps" in recipe:
            # A small budget gets small rollouts: else it would end before the first update.
            lanes = min(lanes, max(steps // (8 * recipe["n_steps"]), 2))
            if lanes < recipe["n_envs"]:
                settings["batch_size"] = lanes * recipe["n_steps"] // 4
        env = _Scaled(NativeVecEnv(problem.id, lanes, **problem.arguments), self)
        with _own_randomness():
            model = ALGORITHMS[self.algorithm](
                "MlpPolicy",
                env,
                policy_kwargs=self._architecture(),
                seed=(self.first_seed + self.steps) % 2**32,
                device="cpu",
                **settings,
            )
            model.policy.load_state_dict(self.network.state_dict())
            model.set_logger(Logger(None, []))
            self.network = model.policy
            env.seed(self.first_seed + self.steps)
            model.learn(steps, callback=_Advance(advance))
