"""All that scoring knows of Stable-Baselines3's insides. It is imported only if the user has."""

import contextlib
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.evaluation.policies import Actor

INERT_WRAPPERS = ("Monitor", "VecMonitor", "VecCheckNan")
OBSERVATION_WRAPPERS = ("VecNormalize", "VecFrameStack")
#: A model does not need these to be scored. The second is SuperSuit's adapter for self-play.
_HARMLESS = {"TimeLimit", "SB3VecEnvWrapper"}
LOCAL_VEC_ENV = "DummyVecEnv"
#: The attributes in which a wrapper holds its VecEnv, and a SubprocVecEnv its pipes.
WRAPPED_VEC_ENV = "venv"
PIPES = "remotes"
#: Rows that are normalised at once, so that they stay in the processor's cache.
_CACHED_ROWS = 256


def is_vec_env(env: Any) -> bool:
    return hasattr(type(env), "step_wait") and hasattr(type(env), "env_method")


def is_model(policy: Any) -> bool:
    return hasattr(policy, "get_vec_normalize_env")


def local_vec_env(makers: list[Callable[[], Any]]) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)


def vec_env_masks(env: Any) -> Array | None:
    return np.stack(env.env_method("action_masks")) if env.has_attr("action_masks") else None


def normalises_only_rewards(wrapper: Any) -> bool:
    return type(wrapper).__name__ == "VecNormalize" and not wrapper.norm_obs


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


def observation_map(wrapper: Any) -> Callable[[Array], Array] | None:
    """Return one of `OBSERVATION_WRAPPERS` as a function of a new batch of any width."""
    if type(wrapper).__name__ == "VecFrameStack":
        is_flat = len(wrapper.venv.observation_space.shape or ()) == 1
        return FrameStack(wrapper.stacked_obs.n_stack) if is_flat else None
    if isinstance(wrapper.obs_rms, dict):
        return None
    mean = wrapper.obs_rms.mean
    spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)

    def normalise(observations: Array) -> Array:
        # In place, since on long observations the wrapper's own sums outweigh the scoring.
        result = np.empty(observations.shape, dtype=np.float32)
        for first in range(0, len(result), _CACHED_ROWS):
            rows = slice(first, first + _CACHED_ROWS)
            np.divide(observations[rows] - mean, spread, out=result[rows], casting="same_kind")
        return result.clip(-wrapper.clip_obs, wrapper.clip_obs, out=result)

    return normalise


class _EpsilonGreedyActor(Actor):
    """Decides for each episode whether to explore. DQN's `predict` decides once for a batch."""

    def _predict(self, observations: Any, count: int, masks: Array | None) -> Any:
        greedy, _ = self.policy.predict(observations, deterministic=True)
        explores = np.random.random(greedy.shape) < self.policy.exploration_rate
        return np.where(
            explores, np.random.randint(self.policy.action_space.n, size=greedy.shape), greedy
        )


class _StateDependentNoiseActor(Actor):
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
    module = getattr(getattr(policy, "predict", None), "__module__", None) or ""
    return module.startswith(("stable_baselines3.", "sb3_contrib."))


def actor_class(policy: Any, deterministic: bool) -> type[Actor]:
    """Return the adapter under which the policy's episodes are sampled independently."""
    if not deterministic and has_library_predict(policy) and hasattr(policy, "exploration_rate"):
        return _EpsilonGreedyActor
    if not deterministic and _noise_distribution(policy):
        return _StateDependentNoiseActor
    return Actor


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


def match_training(
    actor: Actor, trained: list[Any] | None, here: list[Any], problem: Problem | None
) -> None:
    """Check a model against the wrappers that it was trained through, and bring its normaliser.

    Both lists hold the wrappers that matter to a policy. `trained` is None for a model that has
    lost its environment.
    """
    model = actor.policy
    given = next((wrapper for wrapper in here if hasattr(wrapper, "normalize_obs")), None)
    if trained is None:
        if not given:
            _check_for_lost_statistics(model, problem, has_wrappers=bool(here))
        return
    original = model.get_vec_normalize_env()
    original = original if original is not None and original.norm_obs else None
    if original and not here:
        actor.preprocess = original.normalize_obs
        here = [original]
    elif original and not given and Counter(map(type, here)) <= Counter(map(type, trained)):
        raise ValueError("the model was trained under VecNormalize; score it on model.get_env()")
    elif original and given and not _normalise_alike(original, given):
        _warn(
            "this VecNormalize has other statistics than the one that the model was trained "
            "under; pass model.get_env(), or copy them with sync_envs_normalization"
        )
    then, now = ({type(w).__name__ for w in each} - _HARMLESS for each in (trained, here))
    if missing := sorted(then - now):
        _warn(f"the model was trained through {', '.join(missing)}, which this environment lacks")
    elif "VecNormalize" in now - then:
        _warn("the model was trained without VecNormalize, and this environment has it")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _normalise_alike(first: Any, second: Any) -> bool:
    if isinstance(first.obs_rms, dict):
        pairs = [(first.obs_rms[key], second.obs_rms[key]) for key in first.obs_rms]
    else:
        pairs = [(first.obs_rms, second.obs_rms)]
    return all(np.allclose([a.mean, a.var], [b.mean, b.var], rtol=0.01) for a, b in pairs)


def _check_for_lost_statistics(model: Any, problem: Problem | None, has_wrappers: bool) -> None:
    """A zip holds no statistics, but its last observations show whether it had any."""
    original = model._last_original_obs
    last = model._last_obs
    if original is None or last is None:
        return
    space = model.observation_space
    if isinstance(last, dict):
        problem = None
        is_in_bounds = {key: values[0] for key, values in last.items()} in space or has_wrappers
    elif has_wrappers and hasattr(space, "low"):
        # Stacked frames are padded with zeros, and ordered otherwise than their bounds.
        is_in_bounds = min(space.low.min(), 0) <= last.min() and last.max() <= space.high.max()
    else:
        is_in_bounds = all(row in space for row in last)
    advice = (
        "load it as PPO.load(path, env=VecNormalize.load(statistics, env)) does, in Python or in "
        "a function for --policy module:name"
    )
    shows_stock = problem is not None and _has_whole_stocks(original, problem)
    keeps_stock = problem is None or not shows_stock or _has_whole_stocks(last, problem)
    was_normalised = not (keeps_stock and is_in_bounds)
    if was_normalised and not has_wrappers:  # Else one of the user's may be doing its work.
        raise ValueError(f"the model was trained under VecNormalize, which is missing; {advice}")
    # Algorithms with a replay buffer keep both observations in any case.
    if was_normalised or not (shows_stock or hasattr(model, "replay_buffer")):
        _warn(f"the model was trained under VecNormalize. If that changed observations, {advice}")


def _has_whole_stocks(observations: Array, problem: Problem) -> bool:
    """Return whether the shares of stock are those of whole units, as normalised ones never are."""
    names = list(problem.observer.entries)
    columns = [i for i, name in enumerate(names) if name.startswith(("stock_share", "seats_share"))]
    if not columns or observations.shape[1:] != (len(names),):
        return False
    units = observations[:, columns] * problem.stock(Lanes.started(problem, 0, 1).state)
    return np.allclose(units, np.rint(units), rtol=1e-6, atol=1e-6)
