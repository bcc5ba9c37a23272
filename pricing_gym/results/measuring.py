"""Scores a policy, and makes a result of the score."""

import hashlib
from typing import Any

import numpy as np

from pricing_gym.core.files import digest, library_versions
from pricing_gym.envs.registry import PROBLEMS
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.episodes import Evaluation
from pricing_gym.evaluation.policies import (
    NativePolicy,
    PolicyLike,
    as_numpy,
    direct_parts,
    is_torch_module,
    undeclared,
)
from pricing_gym.evaluation.scores import Score, score_of
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.results.files import (
    BLOCKS,
    Registered,
    Result,
    TaskScore,
    Training,
    changed_arguments,
    setting_digest,
)


def weights_digest(policy: PolicyLike) -> str:
    """Return a fingerprint of the torch modules that a policy is or directly holds, or ""."""
    modules = list(filter(is_torch_module, direct_parts(undeclared(policy))))
    tensors = [tensor for module in modules for tensor in module.state_dict().values()]
    fingerprint = hashlib.sha256()
    for tensor in tensors:
        fingerprint.update(as_numpy(tensor.double()).tobytes())
    return fingerprint.hexdigest()[:12] if tensors else ""


def holds_model(policy: PolicyLike) -> bool:
    """Return whether a policy is or directly holds one of ours that knows the equations."""
    parts = direct_parts(undeclared(policy))
    return any(isinstance(part, NativePolicy) and part.uses_model for part in parts)


def own_steps(policy: PolicyLike) -> int:
    """Return the training steps that a model has counted, which a policy is or directly holds."""
    counts = [0]
    for part in direct_parts(undeclared(policy)):
        if sb3.is_model(part):
            counts.append(int(part.num_timesteps))
        elif isinstance(part, NativePolicy) and (provenance := part.provenance()):
            counts.append(provenance["training"].steps)
    return max(counts)


def claim_for(training: Training, setting: Setting) -> float | None:
    """Return the claim of an agent of ours, which holds only for the problem that it trained on."""
    trained_on = setting_digest(training.env, training.arguments or {})
    is_same = trained_on == setting_digest(setting.id, setting.in_full().arguments)
    return training.claim if is_same else None


def _stored_fields(score: Score) -> dict[str, Any]:
    return {name: getattr(score, name) for name in TaskScore.model_fields}


def measure(
    policy: PolicyLike,
    env: Any,
    setting: Setting,
    name: str,
    episodes: int,
    seed: int,
    deterministic: bool = True,
    is_transfer: bool = False,
    **about: Any,
) -> Result:
    """Score a policy in `env`, whose innermost environment `setting` made.

    `about` holds further fields of the result, among them its `kind` and `uses_model`.
    """
    evaluation = Evaluation(policy, Stack(env), episodes, seed, deterministic, is_transfer)
    score, estimates, extra_error = score_of(evaluation)
    arguments = setting.in_full().arguments
    if setting.id not in PROBLEMS:
        changed = changed_arguments(setting.id, arguments)
        code = setting.code_digest()
        about["registered"] = Registered(changed=changed, code_digest=code * setting.is_outside)
        if code and not setting.is_outside:  # A class in a notebook has no file to tell an edit by.
            about["registered"].definition_digest = digest(code, f"{score.reference:.7g}")
    if (training := about.get("training")) and training.algorithm:
        about["training"] = training.model_copy(update={"claim": claim_for(training, setting)})
    blocks = np.array_split(estimates, min(BLOCKS, score.episodes))
    return Result(
        env=setting.id,
        arguments=arguments,
        policy=name,
        file=setting.file,
        seed=seed,
        deterministic=deterministic,
        asked_episodes=evaluation.episodes,
        block_means=[float(f"{block.mean():.9g}") for block in blocks],
        extra_error=extra_error,
        notes=list(score.notes),
        by_task=[TaskScore(**_stored_fields(each)) for each in score.by_task],
        **_stored_fields(score),
        **{"versions": library_versions(), **about},
    )
