"""What a user's environment is made of: single, vector or `VecEnv`, in any wrappers."""

import re
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorRewardWrapper, VectorWrapper

from pricing_gym.core import checks
from pricing_gym.core.problem import Problem
from pricing_gym.envs.registry import find_problem
from pricing_gym.envs.vector import PricingVectorEnv
from pricing_gym.envs.wrapping import layers

#: Gymnasium's and Stable-Baselines3's wrappers that change nothing that a policy sees or does.
_INERT = {
    *("OrderEnforcing", "PassiveEnvChecker", "DictInfoToList", "VecCheckNan"),
    *("RecordEpisodeStatistics", "Monitor", "VecMonitor"),
    *("NormalizeReward", "ClipReward", "TransformReward", "VectorizeTransformReward"),
}


def library_name(wrapper: Any) -> str:
    """Its class's name, if that is one of those libraries' own. A subclass may do anything."""
    package = type(wrapper).__module__.partition(".")[0]
    return type(wrapper).__name__ if package in ("gymnasium", "stable_baselines3") else ""


def only_transforms(wrapper: Any, kind: type) -> bool:
    """Whether it is an observation, action or reward wrapper of this kind, and nothing more."""
    own = all(getattr(type(wrapper), name) is getattr(kind, name) for name in ("step", "reset"))
    return isinstance(wrapper, kind) and bool(own or library_name(wrapper))


def is_inert(wrapper: Any) -> bool:
    name = library_name(wrapper)
    if name == "FlattenObservation":
        inner = getattr(wrapper.env, "single_observation_space", wrapper.env.observation_space)
        return isinstance(inner, spaces.Box) and len(inner.shape) == 1
    if any(only_transforms(wrapper, kind) for kind in (gym.RewardWrapper, VectorRewardWrapper)):
        return True
    return name in _INERT or (name == "VecNormalize" and not wrapper.norm_obs)


class Layers:
    """Vector wrappers, around a core, around single environments in wrappers of their own.

    A single environment is its own core. Our native vector environment holds no single ones.
    """

    def __init__(self, env: Any) -> None:
        self.env = self.core = env
        self.is_single = isinstance(env, gym.Env)
        self.is_vec_env = not isinstance(env, gym.Env | VectorEnv)
        if self.is_vec_env and not hasattr(env, "step_wait"):
            raise checks.refusal("env", "a Gymnasium environment, or a VecEnv", env)
        #: Outermost first.
        self.vector_wrappers: list[Any] = []
        while isinstance(self.core, VectorWrapper) or "venv" in vars(self.core):
            self.vector_wrappers.append(self.core)
            self.core = self.core.venv if self.is_vec_env else self.core.env
        if self.is_vec_env and isinstance(vars(self.core).get("env"), PricingVectorEnv):
            self.core = self.core.env
        self.singles: list[Any] = [env] if self.is_single else vars(self.core).get("envs", [])
        self.is_native = isinstance(self.core, PricingVectorEnv)

    @property
    def active_wrappers(self) -> list[Any]:
        """Those that may matter to a policy, outermost first."""
        inner = layers(self.singles[0])[:-1] if self.singles else []
        return [wrapper for wrapper in self.vector_wrappers + inner if not is_inert(wrapper)]


class Stack(Layers):
    """Layers that can be scored."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        #: A single or a native environment that stands for all.
        self.example = self.singles[0] if self.singles else self.core
        if not (self.singles or self.is_native):
            self.example = _local_copy(self.core)
        self.problem = find_problem(self.example)
        _refuse_mixtures([find_problem(each) for each in self.singles])
        self.width = 1 if self.is_single else env.num_envs
        prefix = "single_" if isinstance(env, VectorEnv) else ""
        self.observation_space = getattr(env, f"{prefix}observation_space")
        self.action_space = getattr(env, f"{prefix}action_space")


def market_of(stack: Stack) -> object:
    """Equal for environments in which a seed gives the same market."""
    if stack.problem:
        return stack.problem.market_key
    inner = layers(stack.example)[-1]
    return type(inner), inner.spec and repr(inner.spec.kwargs)


def _refuse_mixtures(problems: list[Problem | None]) -> None:
    arguments = [problem and (type(problem), problem.arguments) for problem in problems]
    if any(each != arguments[0] for each in arguments):
        raise ValueError("these environments differ in their arguments; score each one alone")


def _local_copy(core: Any) -> gym.Env[Any, Any]:
    """Environments in other processes can be scored only if no wrapper there matters."""
    call = getattr(core, "env_method", None) or getattr(core, "call", None)
    if call is None:
        raise ValueError(
            f"{type(core).__name__} cannot give each episode its own seed; make it with "
            "gym.make, or with vectorization_mode='sync'"
        )
    for text in call("__str__"):  # Asking for more could raise, which ends such a process.
        names = re.findall(r"<(\w+)(?=<)", text)
        if names[-1:] != ["PricingEnv"] or not _INERT.issuperset(names[:-1]):
            raise ValueError(
                f"{text} runs in another process, where it cannot be scored or frozen; put it in "
                "a SyncVectorEnv or a DummyVecEnv"
            )
    _refuse_mixtures(problems := core.get_attr("problem"))
    return gym.make(problems[0].id, **problems[0].arguments)
