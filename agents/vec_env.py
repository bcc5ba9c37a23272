"""Stable-Baselines3's `VecEnv`, over the native vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from pricing_gym.core import Array, checks
from pricing_gym.envs.registry import find_problem, problem_of, registration
from pricing_gym.envs.rendering import METADATA
from pricing_gym.envs.seeding import lane_seeds
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.shell import FixedArguments
from pricing_gym.envs.training import TrainingEnv
from pricing_gym.envs.vector import MAX_ENVS
from pricing_gym.evaluation.episodes import SEED_RANGE


class _SeparateSeeds(VecEnv):
    """Seeds its environments so that different whole numbers share no episode."""

    #: The seeds that it makes lie below this.
    seed_limit = 2**64

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        if seed is None:
            seed = int(np.random.randint(2**32, dtype=np.uint32))
        self._seeds = lane_seeds(seed, self.num_envs, self.seed_limit)
        return self._seeds


class SequentialVecEnv(_SeparateSeeds, DummyVecEnv):
    """Steps single environments one by one."""

    def __init__(self, makers: list[Callable[[], gym.Env[Any, Any]]]) -> None:
        super().__init__(makers)
        if not find_problem(self.envs[0]):
            self.seed_limit = SEED_RANGE

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if isinstance(inner := self.envs[0].unwrapped, FixedArguments):
            inner.refuse_arguments([attr_name])
        super().set_attr(attr_name, value, indices)


class NativeVecEnv(_SeparateSeeds):
    #: Whether `infos` hold the environment's entries, or only what the algorithms read.
    passes_info = True

    def __init__(self, env: Any) -> None:
        """`env` is one of our vector environments, which resets in the step of an ending."""
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = dict(METADATA)

    @classmethod
    def of(cls, env: str | EnvSpec, n_envs: int, **arguments: Any) -> "NativeVecEnv":
        envs = gym.make_vec(
            env, n_envs, "vector_entry_point", autoreset_mode="SameStep", **arguments
        )
        problem_of(envs)
        return cls(envs)

    def reset(self) -> Array:
        options = {key: value for each in self._options for key, value in each.items()}
        if "task" in options:
            options["task"] = [each.get("task") for each in self._options]
        observations, _ = self.env.reset(seed=self._seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, batch = self.env.step(self._actions)
        dones = terminated | truncated
        are_cut = (truncated & ~terminated).tolist()
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": is_cut} for is_cut in are_cut]
        ended = np.flatnonzero(dones)
        if self.passes_info:
            # The lanes that ended have the same keys in `final_info`, which then overrides.
            _unbatch(batch, slice(None), infos)
            _unbatch(batch.get("final_info", {}), ended, [infos[lane] for lane in ended.tolist()])
        for lane in ended.tolist():
            infos[lane]["terminal_observation"] = batch["final_obs"][lane]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the environments share one object, so set_attr must cover them all")
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"env_method offers action_masks and render, not {method_name}")
        results = getattr(self.env, method_name)(*args, **kwargs)
        return [None if results is None else results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _unbatch(batch: dict[str, Any], lanes: Array | slice, lane_infos: list[dict[str, Any]]) -> None:
    for key, values in batch.items():
        if not key.startswith(("_", "final_")):
            rows = values[lanes]
            for info, value in zip(
                lane_infos, rows.tolist() if rows.ndim == 1 else rows, strict=True
            ):
                info[key] = value


def make_vec_env(
    id: str | EnvSpec | TrainingEnv,
    n_envs: int = 1,
    seed: int | Sequence[int] | None = None,
    *,
    wrapper_class: Callable[..., gym.Env[Any, Any]] | None = None,
    wrapper_kwargs: dict[str, Any] | None = None,
    **arguments: Any,
) -> VecEnv:
    """Make a monitored `VecEnv` for Stable-Baselines3.

    Our problems step all environments in one compiled call. Other people's, and those in a
    `wrapper_class`, step one by one.

    Args:
        id: An environment's id, a scenario from `load_scenario`, or what `Task.make_train` returns,
            which takes no other argument.
        n_envs: How many environments.
        seed: A whole number, or a list with the seed of each environment. Different numbers share
            no episode.
        wrapper_class: A Gymnasium wrapper, or a function like one, for each environment.
        wrapper_kwargs: Its keywords.
        **arguments: As for `gym.make`.

    Returns:
        The `VecEnv`.

    Examples:
        >>> agents.make_vec_env("DecayBalancing-v0", 8, seed=0, inventory=10).reset().shape
        (8, 4)
    """
    if isinstance(id, TrainingEnv):
        if n_envs not in (1, id.num_envs) or seed is not None or wrapper_class or arguments:
            raise ValueError("make_train has fixed the environments, so pass nothing else")
        id.autoreset_mode = id.metadata["autoreset_mode"] = gym.vector.AutoresetMode.SAME_STEP
        return VecMonitor(NativeVecEnv(id))

    def make_one() -> gym.Env[Any, Any]:
        single = gym.make(id, **arguments)
        return wrapper_class(single, **wrapper_kwargs or {}) if wrapper_class else single

    if wrapper_kwargs and not wrapper_class:
        raise ValueError("wrapper_kwargs needs a wrapper_class")
    env_id = id.id if isinstance(id, EnvSpec) else Setting.named(id, {}).id
    if wrapper_class or registration(env_id).is_outside:
        env = VecMonitor(
            SequentialVecEnv([make_one] * checks.integer("n_envs", n_envs, 1, MAX_ENVS))
        )
    else:
        env = VecMonitor(NativeVecEnv.of(id, n_envs, **arguments))
    if seed is not None:
        env.venv.seed(seed)  # type: ignore[arg-type]
    return env
