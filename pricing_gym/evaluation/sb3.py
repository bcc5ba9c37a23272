"""All that scoring knows of Stable-Baselines3's insides. It is imported only if the user has."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.evaluation.policies import Actor, undeclared

INERT_WRAPPERS = ("Monitor", "VecMonitor", "VecCheckNan")
OBSERVATION_WRAPPERS = ("VecNormalize", "VecFrameStack")


def is_vec_env(env: Any) -> bool:
    return hasattr(type(env), "step_wait") and hasattr(type(env), "env_method")


def is_model(policy: Any) -> bool:
    return hasattr(policy, "get_vec_normalize_env")


def local_vec_env(makers: list[Callable[[], Any]]) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)


def vec_env_masks(env: Any) -> Array | None:
    return np.stack(env.env_method("action_masks")) if env.has_attr("action_masks") else None


def stop_logging(wrapper: Any) -> None:
    """Keep a monitor from adding scored episodes to its training log."""
    if vars(wrapper).get("results_writer") is not None:
        wrapper.results_writer = None


class FrameStack:
    """Does what `VecFrameStack` does, for episodes that all begin together."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._frames: Array | None = None

    def __call__(self, observations: Array) -> Array:
        older = np.tile(0 * observations, self._count) if self._frames is None else self._frames
        self._frames = np.hstack([older[:, observations.shape[1] :], observations])
        return self._frames.copy()


def observation_wrappers(vector_wrappers: list[Any]) -> list[Any]:
    """List those of these wrappers that are `OBSERVATION_WRAPPERS`, from the inside out."""
    return [each for each in vector_wrappers[::-1] if type(each).__name__ in OBSERVATION_WRAPPERS]


def observation_map(wrapper: Any) -> Callable[[Array], Array]:
    """Return one of `OBSERVATION_WRAPPERS` as a function of a new batch of any width."""
    if type(wrapper).__name__ == "VecFrameStack":
        return FrameStack(wrapper.stacked_obs.n_stack)
    return wrapper.normalize_obs


class _ModelActor(Actor):
    is_library_model = True

    @property
    def allows_dropping_rows(self) -> bool:
        network = getattr(self.policy, "policy", self.policy)
        return not (hasattr(network, "lstm_actor") or _noise_distribution(self.policy))


class _EpsilonGreedyActor(_ModelActor):
    """Decides for each episode whether to explore. DQN's `predict` decides once for a batch."""

    def _predict(self, observations: Any, count: int, masks: Array | None) -> Any:
        greedy, _ = self.policy.predict(observations, deterministic=True)
        explores = np.random.random(greedy.shape) < self.policy.exploration_rate
        return np.where(
            explores, np.random.randint(self.policy.action_space.n, size=greedy.shape), greedy
        )


class _StateDependentNoiseActor(_ModelActor):
    """Draws gSDE's noise for each episode. `predict` alone reuses one matrix for all of them."""

    def begin(self, first_seed: int, count: int) -> None:
        super().begin(first_seed, count)
        self._steps = 0

    def _predict(self, observations: Any, count: int, masks: Array | None) -> Any:
        interval = getattr(self.policy, "sde_sample_freq", -1)
        if self._is_starting or (interval > 0 and self._steps % interval == 0):
            with sys.modules["torch"].no_grad():
                getattr(self.policy, "policy", self.policy).reset_noise(count)
        self._steps += 1
        return super()._predict(observations, count, masks)


def _noise_distribution(policy: Any) -> Any:
    """Return the gSDE distribution of a model or of its policy network, or None."""
    if not has_library_predict(policy):
        return None
    network = getattr(policy, "policy", policy)
    distribution = getattr(getattr(network, "actor", network), "action_dist", None)
    return distribution if hasattr(distribution, "exploration_mat") else None


def has_library_predict(policy: Any) -> bool:
    """Return whether a model's `predict`, and its network's, are those of the two libraries."""
    methods = (
        getattr(each, "predict", None) for each in (policy, getattr(policy, "policy", policy))
    )
    modules = (getattr(method, "__module__", None) or "" for method in methods)
    return all(module.startswith(("stable_baselines3.", "sb3_contrib.")) for module in modules)


def actor_class(policy: Any, deterministic: bool) -> type[Actor]:
    """Return the adapter under which the policy's episodes are sampled independently."""
    policy = undeclared(policy)
    if not has_library_predict(policy):
        return Actor
    if not deterministic and hasattr(policy, "exploration_rate"):
        return _EpsilonGreedyActor
    if not deterministic and _noise_distribution(policy):
        return _StateDependentNoiseActor
    return _ModelActor


@contextlib.contextmanager
def noise_restored(policy: Any) -> Iterator[None]:
    """Put a gSDE model's noise back afterwards: it may be in the middle of a rollout."""
    distribution = _noise_distribution(policy)
    saved = dict(vars(distribution)) if distribution else {}
    try:
        yield
    finally:
        if distribution:
            vars(distribution).update(saved)


def may_have_lost_statistics(model: Any, problem: Problem | None) -> bool:
    """Return whether a model from a zip may have been trained on normalised observations.

    A zip holds no statistics, but has its last observations from before and after `VecNormalize`.
    """
    original = model._last_original_obs
    last = model._last_obs
    if original is None or last is None:
        return False
    if problem and not isinstance(last, dict) and _has_whole_stocks(original, problem):
        return not _has_whole_stocks(last, problem)
    if not hasattr(model, "replay_buffer"):  # Only those with one keep both in any case.
        return True
    space = model.observation_space
    if not hasattr(space, "low"):
        return isinstance(last, dict) and {key: rows[0] for key, rows in last.items()} not in space
    # Stacked frames are padded with zeros, and ordered otherwise than their bounds.
    return bool(last.min() < min(space.low.min(), 0) or space.high.max() < last.max())


def _has_whole_stocks(observations: Array, problem: Problem) -> bool:
    """Return whether the shares of stock are those of whole units, as normalised ones never are."""
    names = list(problem.observer.entries)
    columns = [i for i, name in enumerate(names) if name.startswith(("stock_share", "seats_share"))]
    if not columns or observations.shape[1:] != (len(names),):
        return False
    units = observations[:, columns] * problem.stock(Lanes.started(problem, 0, 1).state)
    return np.allclose(units, np.rint(units), rtol=1e-6, atol=1e-6)
