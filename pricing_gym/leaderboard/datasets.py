"""A policy's episodes, as a Minari dataset for offline reinforcement learning."""

import contextlib
import copy
import dataclasses
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import minari
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import concatenate, create_empty_array
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage.datasets_root_dir import get_dataset_path

from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core.progress import track
from pricing_gym.envs.registry import find_problem
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.actor import Actor
from pricing_gym.evaluation.episodes import SEED_RANGE, enough
from pricing_gym.evaluation.exact import reference_of
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.scores import evaluate
from pricing_gym.evaluation.snapshots import global_generators
from pricing_gym.evaluation.wrapped import MAX_EPISODE_STEPS, endless
from pricing_gym.leaderboard.jobs import Evaluation
from pricing_gym.market.streams import DATASET, derive_seed

#: For the random policy's score. A wide prior makes it noisy, so ours get more.
_RANDOM_EPISODES = 20_000
_OUTSIDE_RANDOM_EPISODES = 500


def dataset_path(name: str, overwrite: bool) -> Path:
    try:
        parse_dataset_id(name)
    except (ValueError, TypeError):
        raise ValueError(f"--name must be like shop/greedy-v0, not {name!r}") from None
    path = get_dataset_path(name)
    if path.exists() and not (overwrite and (path / "data/metadata.json").exists()):
        raise FileExistsError(f"{path} already exists; choose another name, or pass --overwrite")
    return path


def _episode(actor: Actor, env: Any, seed: int, is_ours: bool) -> EpisodeBuffer:
    observation, info = env.reset(seed=seed)
    actor.begin(seed, 1)
    observations = [copy.deepcopy(observation)]
    infos = [info]
    ended = False
    steps: list[tuple[Any, float, bool, bool]] = []
    is_masked = actor.takes_masks and env.has_wrapper_attr("action_masks")
    is_masked = is_masked and not isinstance(env.action_space, Box)
    while not ended:
        if len(steps) == MAX_EPISODE_STEPS and not (is_ours or env.spec.max_episode_steps):
            raise endless()
        masks = env.get_wrapper_attr("action_masks")() if is_masked else None
        action = _as_taken(actor.act(observation, None, masks), env.action_space, is_ours)
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(copy.deepcopy(observation))
        infos.append(info)
        steps.append((action, float(reward), bool(terminated), bool(truncated)))
        ended = terminated or truncated
    actions, rewards, terminations, truncations = map(list, zip(*steps, strict=True))
    return EpisodeBuffer(
        seed=seed,
        observations=_stacked(env.observation_space, observations),
        actions=_stacked(env.action_space, actions),
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
        infos={key: np.array([each[key] for each in infos]) for key in info} if is_ours else {},
    )


def _as_taken(action: Any, space: Any, clips: bool) -> Any:
    """In the space's own shape and type. Our environments clip, so that is what they took."""
    if not isinstance(space, Box):
        return action
    action = np.reshape(action, space.shape)
    return (np.clip(action, space.low, space.high) if clips else action).astype(space.dtype)


def _stacked(space: Any, values: list[Any]) -> Any:
    empty: Any = create_empty_array(space, len(values))
    return concatenate(space, values, empty)


def _episodes(job: Evaluation, env: Any, deterministic: bool) -> Iterator[EpisodeBuffer]:
    # Markets of their own: an agent must not be scored on those that it has learnt from.
    first_seed = derive_seed(job.seed, DATASET)
    is_ours = not job.setting.is_outside
    with global_generators(first_seed):
        actor = actor_for(job.entrant.build(env), env, deterministic)
        for number in track(range(job.episodes), "playing episodes"):
            seed = (first_seed if is_ours else first_seed % SEED_RANGE) + number
            yield _episode(actor, env, seed, is_ours=is_ours)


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


def write_dataset(job: Evaluation, name: str, path: Path, deterministic: bool) -> float:
    """Write it whole or not at all, and return its mean return."""
    setting = job.setting if job.setting.is_outside else job.setting.changed(full_info=True)
    env = setting.make()
    total = 0.0
    spec = env.spec
    if spec and not isinstance(spec.entry_point, str):  # Minari stores the spec as JSON.
        kind = type(layers(env)[-1])
        spec = dataclasses.replace(spec, entry_point=f"{kind.__module__}:{kind.__qualname__}")

    def counted() -> Iterator[EpisodeBuffer]:
        nonlocal total
        for episode in _episodes(job, env, deterministic):
            total += sum(episode.rewards)
            yield episode

    with tempfile.TemporaryDirectory(dir=get_dataset_path(), prefix=".") as staging:
        with _minari_root(staging), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to")
            minari.create_dataset_from_buffers(
                name,
                counted(),
                env=spec,
                eval_env=spec,
                algorithm_name=job.entrant.name,
                description=f"{job.entrant.name} in {setting.id}, written by pricing-gym",
                **_normalising_scores(env, setting.is_outside),
            )
        namespace = parse_dataset_id(name)[0]
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        if path.exists():
            path.rename(Path(staging, ".replaced"))
        Path(staging, name).rename(path)
    return total / job.episodes
