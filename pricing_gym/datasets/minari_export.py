"""A policy's episodes, as a Minari dataset for offline reinforcement learning."""

import contextlib
import dataclasses
import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import minari
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import concatenate, create_empty_array
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage.datasets_root_dir import get_dataset_path

from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core import Array
from pricing_gym.core.files import digest
from pricing_gym.core.locks import exclusive_lock
from pricing_gym.core.progress import Progress
from pricing_gym.envs.registry import find_problem
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.episodes import SEED_RANGE, enough, single_episodes
from pricing_gym.evaluation.exact import reference_of
from pricing_gym.evaluation.generators import global_generators
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.scores import evaluate
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.transitions import Transition
from pricing_gym.jobs.definitions import EvaluationJob
from pricing_gym.market.streams import DATASET, derive_seed

_REPLACED = ".replaced"
_UNREACHED_STEP_LIMIT = 2**31 - 1
#: For the random policy's score. A wide prior makes it noisy, so ours get more.
_RANDOM_EPISODES = 20_000
_OUTSIDE_RANDOM_EPISODES = 500


class _Source(NamedTuple):
    setting: Setting
    policy: str
    #: Yields the episodes, given the setting's environment.
    episodes: Callable[[Any], Iterator[EpisodeBuffer]]


def dataset_path(name: str, overwrite: bool) -> Path:
    """Return where Minari keeps a dataset of this name, if one may be written there."""
    try:
        namespace, *_ = parse_dataset_id(name)
    except (ValueError, TypeError):
        raise ValueError(f"--name must be like shop/greedy-v0, not {name!r}") from None
    if "data" in (namespace or "").split("/"):
        raise ValueError(
            "--name may have no folder called data, since Minari would take the one above it for "
            "a dataset, and could list none"
        )
    path = get_dataset_path(name)
    if path.exists() and not (overwrite and (path / "data/metadata.json").exists()):
        raise FileExistsError(f"{path} already exists; choose another name, or pass --overwrite")
    return path


def _buffer(
    env: Any, seed: int, first_info: dict[str, Any], transitions: list[Transition], is_ours: bool
) -> EpisodeBuffer:
    results: list[Any] = [transition.result for transition in transitions]
    observations, rewards, terminations, truncations, infos = zip(*results, strict=True)
    # Each transition has a copy of its own observation, which an environment may later overwrite.
    seen = [transition.observations for transition in transitions] + [observations[-1]]
    actions = [_as_taken(each.actions, env.action_space, is_ours) for each in transitions]
    infos = first_info, *infos
    problem = find_problem(env)
    hidden = {field.name for field in problem.info_fields[1]} if problem else set(first_info)
    public = [key for key in first_info if key not in hidden]
    return EpisodeBuffer(
        seed=seed,
        observations=_stacked(env.observation_space, seen),
        actions=_stacked(env.action_space, actions),
        rewards=list(map(float, rewards)),
        terminations=list(map(bool, terminations)),
        truncations=list(map(bool, truncations)),
        infos={key: np.array([each[key] for each in infos]) for key in public},
    )


def _as_taken(action: Any, space: Any, clips: bool) -> Any:
    """Return an action in its space's shape and type, and clipped as our environments clip it."""
    if not isinstance(space, Box):
        return action
    action = np.reshape(action, space.shape)
    return (np.clip(action, space.low, space.high) if clips else action).astype(space.dtype)


def _stacked(space: Any, values: list[Any]) -> Any:
    empty: Any = create_empty_array(space, len(values))
    return concatenate(space, values, empty)


def _episodes(job: EvaluationJob, env: Any, deterministic: bool) -> Iterator[EpisodeBuffer]:
    # Markets of their own: an agent must not be scored on those that it has learnt from.
    first_seed = derive_seed(job.seed, DATASET)
    is_ours = not job.setting.is_outside
    stack = Stack(env)
    with global_generators(first_seed):
        actor = actor_for(job.entrant.build(env), stack, deterministic)
    if not is_ours:
        first_seed %= SEED_RANGE
    as_taken = partial(_as_taken, space=env.action_space, clips=is_ours)
    episodes = single_episodes(actor, stack, first_seed, job.episodes, as_taken)
    with Progress("playing episodes", job.episodes) as progress:
        for number, episode in enumerate(episodes):
            progress.update(number)
            yield _buffer(env, first_seed + number, *episode, is_ours)


def _normalising_scores(env: Any, is_outside: bool) -> dict[str, float]:
    if (reference := reference_of(env)) is None:
        return {}
    episodes = _OUTSIDE_RANDOM_EPISODES if is_outside else _RANDOM_EPISODES
    random = evaluate(Catalogue(env).make("random", {}), env, enough(episodes, find_problem(env)))
    return {"ref_min_score": random.mean, "ref_max_score": reference.value}


@contextlib.contextmanager
def _minari_root(folder: str) -> Iterator[None]:
    """Minari takes its folder from the environment alone."""
    usual = str(get_dataset_path())
    os.environ["MINARI_DATASETS_PATH"] = folder
    try:
        yield
    finally:
        os.environ["MINARI_DATASETS_PATH"] = usual


def _log_episodes(log: Mapping[str, Array]) -> Iterator[EpisodeBuffer]:
    for rows in np.split(np.arange(len(log["step"])), np.flatnonzero(log["step"] == 0)[1:]):
        yield EpisodeBuffer(
            observations=np.vstack([log["observation"][rows], log["next_observation"][rows[-1]]]),
            actions=log["action"][rows],
            rewards=log["reward"][rows].tolist(),
            terminations=log["terminated"][rows].tolist(),
            truncations=[False] * len(rows),
            # Minari's first info is the reset's, which takes no action.
            infos={"propensity": np.append(1.0, log["propensity"][rows])},
        )


def write_policys_dataset(
    job: EvaluationJob, name: str, overwrite: bool, deterministic: bool
) -> float:
    """Write the episodes of a job's policy, and return their mean return."""
    episodes = partial(_episodes, job, deterministic=deterministic)
    return _write(_Source(job.setting, job.entrant.name, episodes), name, overwrite)


def write_log(setting: Setting, log: Mapping[str, Array], name: str, overwrite: bool) -> float:
    """Write a task's log, and return its episodes' mean return."""
    return _write(
        _Source(setting, "the logging policy", lambda _: _log_episodes(log)), name, overwrite
    )


def _write(source: _Source, name: str, overwrite: bool) -> float:
    """Write a dataset whole or not at all, and return its mean return."""
    staging = get_dataset_path() / f".{digest(name)}"
    with exclusive_lock(staging.with_suffix(".lock"), f"the dataset {name}"):
        path = dataset_path(name, overwrite)
        if (
            staging / _REPLACED
        ).exists() and not path.exists():  # A writer died between two renames.
            (staging / _REPLACED).rename(path)
            dataset_path(name, overwrite)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            mean = _write_into(staging, source, name)
            namespace = parse_dataset_id(name)[0]
            if namespace and namespace not in list_local_namespaces():
                create_namespace(namespace)
            if path.exists():
                path.rename(staging / _REPLACED)
            (staging / name).rename(path)
        finally:
            if path.exists() or not (staging / _REPLACED).exists():
                shutil.rmtree(staging, ignore_errors=True)
    return mean


def _write_into(root: Path, source: _Source, name: str) -> float:
    setting = source.setting
    env = (setting if setting.is_outside else setting.changed(full_info=True)).make()
    returns = []
    spec = env.spec
    if spec and not isinstance(spec.entry_point, str):  # Minari stores the spec as JSON.
        kind = type(layers(env)[-1])
        spec = dataclasses.replace(spec, entry_point=f"{kind.__module__}:{kind.__qualname__}")

    if spec and spec.max_episode_steps is None:  # d3rlpy wraps the environment in this limit.
        spec = dataclasses.replace(spec, max_episode_steps=_UNREACHED_STEP_LIMIT)

    def counted() -> Iterator[EpisodeBuffer]:
        for episode in source.episodes(env):
            returns.append(sum(episode.rewards))
            yield episode

    with _minari_root(str(root)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to")
        minari.create_dataset_from_buffers(
            name,
            counted(),
            env=spec,
            eval_env=spec,
            algorithm_name=source.policy,
            description=f"{source.policy} in {setting.id}, written by pricing-gym",
            **_normalising_scores(env, setting.is_outside),
        )
    return float(np.mean(returns))
