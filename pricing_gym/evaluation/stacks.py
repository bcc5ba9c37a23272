"""What a user's environment is made of: single, vector or `VecEnv`, in any wrappers."""

import re
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper

from pricing_gym.core.problem import Problem
from pricing_gym.envs.registry import find_problem
from pricing_gym.envs.training import TrainingEnv
from pricing_gym.envs.vector import PricingVectorEnv
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation import sb3
from pricing_gym.families.competition.problem import GameProblem

#: The libraries' wrappers that change nothing that a policy sees or does.
_INERT = {
    *("OrderEnforcing", "PassiveEnvChecker", "DictInfoToList", "RecordEpisodeStatistics"),
    *("NormalizeReward", "ClipReward", "TransformReward", "VectorizeTransformReward"),
    "NativeVecEnv",
    *sb3.INERT_WRAPPERS,
}
LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "pricing_gym")


def library_name(layer: Any) -> str:
    """Return the name of a library's own class, or "" for a subclass or a patched instance."""
    if type(layer).__module__.partition(".")[0] not in LIBRARIES:
        return ""
    is_patched = {"step", "reset", "step_wait"} & getattr(layer, "__dict__", {}).keys()
    return "" if is_patched else type(layer).__name__


def is_inert(wrapper: Any) -> bool:
    """Return whether a wrapper is known to leave observations, actions and endings alone."""
    name = library_name(wrapper)
    if name == "FlattenObservation":
        inner = getattr(wrapper.env, "single_observation_space", wrapper.env.observation_space)
        return isinstance(inner, spaces.Box) and len(inner.shape) == 1
    return name in _INERT or (name == "VecNormalize" and not wrapper.norm_obs)


def _inner_attribute(layer: Any) -> str | None:
    """Return the attribute in which a vector layer holds the vector environment that it wraps."""
    if "venv" in vars(layer):
        return "venv"
    is_adapter = sb3.is_vec_env(layer) and isinstance(vars(layer).get("env"), VectorEnv)
    return "env" if isinstance(layer, VectorWrapper) or is_adapter else None


class Layers:
    """Vector wrappers, around a core, around single environments in wrappers of their own.

    A single environment is its own core. Our native vector environment holds no single ones.
    """

    def __init__(self, env: Any) -> None:
        self.env = self.core = env
        self.is_single = isinstance(env, gym.Env)
        self.is_vec_env = not isinstance(env, gym.Env | VectorEnv)
        if self.is_vec_env and not sb3.is_vec_env(env):
            raise ValueError(
                f"env must be a Gymnasium environment or a VecEnv, not a {type(env).__name__}. "
                "With TorchRL or Tianshou, pass the one from gym.make, and a pricing_gym.batched "
                "function that applies your transforms and builds the TensorDict or the Batch"
            )
        #: Outermost first.
        self.vector_wrappers: list[Any] = []
        while not self.is_single and (attribute := _inner_attribute(self.core)):
            self.vector_wrappers.append(self.core)
            self.core = getattr(self.core, attribute)
        self.singles: list[Any] = [env] if self.is_single else list(vars(self.core).get("envs", []))
        self.is_native = isinstance(self.core, PricingVectorEnv)

    @property
    def is_local(self) -> bool:
        """Whether its environments run in this process."""
        return bool(self.singles or self.is_native)

    @property
    def example(self) -> Any:
        """A single or a native environment that stands for all."""
        return self.singles[0] if self.singles else self.core

    @property
    def active_wrappers(self) -> list[Any]:
        """The wrappers that may matter to a policy, outermost first."""
        inner = layers(self.singles[0])[:-1] if self.singles else []
        return [wrapper for wrapper in self.vector_wrappers + inner if not is_inert(wrapper)]


class Stack(Layers):
    """The layers of an environment that can be scored."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        #: A core whose environments run in other processes. `core` is then a local equivalent.
        self.remote_core = None
        if not self.is_local:
            self.remote_core = self.core
            self.core = _local_equivalent(self.core)
            self.singles = list(self.core.envs)
        if isinstance(self.core, TrainingEnv):
            raise ValueError(
                "an environment from make_train is for training alone; score in "
                "gym.make(task.validation) or gym.make(task.test), in the same wrappers"
            )
        self.problem = find_problem(self.example)
        _refuse_mixtures([find_problem(each) for each in self.singles])
        self.width = 1 if self.is_single else env.num_envs
        prefix = "single_" if isinstance(env, VectorEnv) else ""
        self.observation_space = getattr(env, f"{prefix}observation_space")
        self.action_space = getattr(env, f"{prefix}action_space")

    @cached_property
    def parts(self) -> list[Any]:
        """Every wrapper and environment in it."""
        singles = [layer for env in self.singles for layer in layers(env)]
        return singles if self.is_single else [*self.vector_wrappers, self.core, *singles]

    @cached_property
    def innermost(self) -> list[Any]:
        """The environments whose rewards are the revenue."""
        return [layers(env)[-1] for env in self.singles] or [self.core]

    @property
    def wrappers(self) -> list[Any]:
        inner = set(map(id, self.innermost))
        return [part for part in self.parts if id(part) not in inner]


def innermost(env: Any) -> Any:
    """Return a single or a native environment that stands for all in `env`, and quickly."""
    found = Layers(env)
    return (found if found.is_local else Stack(env)).example


def market_of(stack: Stack) -> object:
    """Return a value that is equal for environments in which a seed gives the same market."""
    if stack.problem:
        return stack.problem.market_key
    inner = layers(stack.example)[-1]
    return type(inner), inner.spec and repr(inner.spec.kwargs)


def _refuse_mixtures(problems: list[Problem | None]) -> None:
    arguments = [problem and (type(problem), problem.arguments) for problem in problems]
    if any(each != arguments[0] for each in arguments):
        raise ValueError("these environments differ in their arguments; score each one alone")


def _local_equivalent(core: Any) -> Any:
    """Rebuild environments that run in other processes, if no wrapper there matters."""
    call = getattr(core, "env_method", None) or getattr(core, "call", None)
    if isinstance(getattr(core, "problem", None), GameProblem):
        raise ValueError(
            "every seller is an agent in this environment; score one against fixed rivals, in "
            f"gym.make({core.problem.id!r}), or all of them with competition.assess"
        )
    if call is None:
        raise ValueError(
            f"{type(core).__name__} cannot give each episode its own seed; make it with "
            "gym.make, or with vectorization_mode='sync'"
        )
    advice = "where it cannot be scored or frozen; use a SyncVectorEnv or a DummyVecEnv"
    if not library_name(core):
        raise ValueError(
            f"{type(core).__name__} may run its environments in other processes, {advice}"
        )
    for text in call("__str__"):  # Asking for more could raise, which ends such a process.
        names = re.findall(r"<(\w+)(?=<)", text)
        if names[-1:] != ["PricingEnv"] or not _INERT.issuperset(names[:-1]):
            raise ValueError(f"{text} runs in another process, {advice}")
    _refuse_mixtures(problems := core.get_attr("problem"))
    makers: Any = [partial(gym.make, problem.id, **problem.arguments) for problem in problems]
    if sb3.is_vec_env(core):
        return sb3.local_vec_env(makers)
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=core.autoreset_mode)
