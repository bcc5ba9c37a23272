"""Stable-Baselines3's algorithms, trained by a recipe."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from torch.distributions import Distribution

from pricing_gym.agents.adapters import OutsideAdapter
from pricing_gym.agents.agent import ROLLOUT_STEPS, Agent, normalisation_of
from pricing_gym.agents.runs import Normalisation
from pricing_gym.agents.sb3_recipes import PPORecipe, SB3Recipe
from pricing_gym.agents.vec_env import NativeVecEnv, SequentialVecEnv
from pricing_gym.core import Array
from pricing_gym.evaluation.generators import global_generators

_CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "dqn": DQN}
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU, "silu": torch.nn.SiLU}
#: Under a budget, lanes are spread over a season only if that takes less than this share of it.
_STAGGER_SHARE = 0.1
#: The fields of a recipe that are ours. The library gets all the others.
_OWN_FIELDS = (
    *("steps", "keeps_budget", "log_digest", "log_episodes", "n_envs"),
    *("horizon", "critic_lambda", "reward_spreads"),
    *("layers", "activation", "lstm_size", "log_std_init", "first_action"),
)


@contextlib.contextmanager
def _unchecked_distributions() -> Iterator[None]:
    """torch's checks take a tenth of the time, and the environments check the actions anyway."""
    earlier = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(earlier)


class _Scaled(VecEnvWrapper):
    """Scales observations and rewards. A reset spreads the lanes over `horizon` steps."""

    def __init__(self, env: VecEnv, agent: Agent, horizon: int) -> None:
        super().__init__(env)
        self.agent = agent
        self.horizon = horizon

    def reset(self) -> Array:
        observations = np.asarray(self.venv.reset())
        if self.horizon and isinstance(self.venv, NativeVecEnv):
            # Seasons of one length would run in step, and a rollout would see only a part of one.
            starts = np.linspace(0, self.horizon, self.num_envs, endpoint=False, dtype=int)
            for step in np.arange(1, starts[-1] + 1):
                observations = self.venv.env.step(self.agent.sample(observations))[0]
                if (starting := starts == step).any():
                    observations = self.venv.env.reset(options={"reset_mask": starting})[0]
        return self.agent.normalised(observations)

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


class _TwoLambdas(RolloutBuffer):
    """Gives the critic's targets a λ of their own, apart from the actor's advantages."""

    def __init__(self, *arguments: Any, critic_lambda: float, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.critic_lambda = critic_lambda

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        actor_lambda = self.gae_lambda
        self.gae_lambda = self.critic_lambda
        super().compute_returns_and_advantage(last_values, dones)
        targets = self.returns
        self.gae_lambda = actor_lambda
        super().compute_returns_and_advantage(last_values, dones)
        self.returns = targets


class ModelFreeAgent(Agent):
    network: Any
    recipe: SB3Recipe
    policy_name = "MlpPolicy"

    @property
    def learner(self) -> Any:
        """The algorithm's class."""
        return _CLASSES[self.algorithm]

    def _build(self, normalisation: Normalisation | None) -> None:
        self._normalise_with(normalisation or self._measure_scales())
        inputs = self.adapter.inputs
        outputs = self.adapter.outputs
        with global_generators(self.first_seed):
            kind = self.learner.policy_aliases[self.policy_name]
            self.network = kind(inputs, outputs, lambda _: 0.0, **self._architecture())
        if isinstance(self.recipe, PPORecipe) and isinstance(outputs, spaces.Box):
            width = outputs.high - outputs.low
            start = outputs.low + width * (self.recipe.first_action + 1) / 2
            self.network.action_net.bias.data[:] = torch.from_numpy(start)

    def _measure_scales(self) -> Normalisation:
        sizes: Array | float = 1.0
        if self.problem:
            steps = self.recipe.horizon or ROLLOUT_STEPS
            observations, rewards = self._warm_up(self.problem, steps)
        else:
            observations, rewards = self._outside_rollouts()
            largest = np.abs(observations).max(0)
            sizes = np.where(largest > 0, largest, 1.0)
        unit = self.recipe.reward_spreads * float(np.sqrt(np.mean(rewards**2)))
        fallback = self.problem.model.money_unit if self.problem else 1.0
        return normalisation_of(observations, unit or fallback, sizes)

    def _outside_rollouts(self) -> tuple[Array, Array]:
        first_seeds = self.lane_seeds(self.recipe.n_envs)
        steps, width = self._spend_on_warm_up(ROLLOUT_STEPS, len(first_seeds))
        with contextlib.closing(self._environments(width, steps * width)) as envs:
            envs.seed(first_seeds[:width])
            envs.action_space.seed(self.first_seed)
            observations = [np.asarray(envs.reset())]
            rewards = []
            for _ in range(steps):
                actions = [envs.action_space.sample() for _ in range(envs.num_envs)]
                seen, earned, _, _ = envs.step(np.array(actions))
                observations.append(np.asarray(seen))
                rewards.append(earned)
        if not np.isfinite(rewards).all():
            raise ValueError(f"{self.setting.id} gave a reward that is not finite")
        return np.concatenate(observations), np.concatenate(rewards, dtype=float)

    def _environments(self, count: int, steps: int) -> NativeVecEnv | SequentialVecEnv:
        setting = self.setting
        adapter = self.adapter
        if isinstance(adapter, OutsideAdapter):
            return SequentialVecEnv([lambda: adapter.wrap(setting.make())] * count)
        envs = NativeVecEnv(self.training_envs(count, steps, "SameStep"))
        envs.passes_info = False
        return envs

    def _architecture(self) -> dict[str, Any]:
        recipe = self.recipe
        shape: dict[str, Any] = {"net_arch": recipe.as_json()["layers"]}
        if isinstance(recipe, PPORecipe):
            shape["log_std_init"] = recipe.log_std_init
        if recipe.activation:
            shape["activation_fn"] = _ACTIVATIONS[recipe.activation]
        return shape

    def act(self, observations: Array) -> Array:
        return self.network.predict(self.normalised(observations), deterministic=True)[0]

    def sample(self, observations: Array) -> Array:
        return self.network.predict(self.normalised(observations), deterministic=False)[0]

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        recipe = self.recipe
        settings = {key: value for key, value in recipe.as_json().items() if key not in _OWN_FIELDS}
        settings["learning_rate"] = lambda left: recipe.learning_rate * max(left, 0.0)
        if isinstance(recipe, PPORecipe) and recipe.critic_lambda is not None:
            settings["rollout_buffer_class"] = _TwoLambdas
            settings["rollout_buffer_kwargs"] = {"critic_lambda": recipe.critic_lambda}
        lanes = min(recipe.n_envs, steps)
        if isinstance(recipe, PPORecipe):
            # A small budget gets small rollouts: else it would end before the first update.
            lanes = min(lanes, max(steps // (8 * recipe.n_steps), 2))
            settings["n_steps"] = min(recipe.n_steps, steps // lanes) // 4 * 4
            if not settings["n_steps"]:
                return
            if lanes < recipe.n_envs:
                settings["batch_size"] = lanes * settings["n_steps"] // 4
        horizon = recipe.horizon
        if self.recipe.keeps_budget and lanes * horizon > steps * _STAGGER_SHARE:
            horizon = 0
        advance(lanes * horizon)
        inner = self._environments(lanes, steps)
        env = _Scaled(inner, self, horizon)
        if self.recipe.keeps_budget:  # Stable-Baselines3 would round up to whole rollouts.
            steps -= lanes * horizon
            steps -= steps % (lanes * (settings.get("n_steps") or settings.get("train_freq", 1)))
        # Given the seed, the model would also reseed every GPU's generator.
        env.action_space.seed(seed := (self.first_seed + self.steps) % 2**32)
        with contextlib.closing(env), global_generators(seed), _unchecked_distributions():
            model = self.learner(
                self.policy_name,
                env,
                policy_kwargs=self._architecture(),
                device="cpu",
                **settings,
            )
            model.policy.load_state_dict(self.network.state_dict())
            model.set_logger(Logger(None, []))
            self.network = model.policy
            inner.seed(self.lane_seeds(lanes))
            model.learn(steps, callback=_Advance(advance))
