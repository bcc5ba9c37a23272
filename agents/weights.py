"""Files of weights. Each holds a digest of itself and of what it needs of its description.

The digest is in this file, and not in the description, so that a checkpoint is whole even if a
kill falls between the two.
"""

import hashlib
import json
import warnings
from pathlib import Path

import safetensors.torch
import torch

from pricing_gym.agents.runs import DESCRIPTION, RESULT, WEIGHTS, Description
from pricing_gym.core.files import file_digest
from pricing_gym.results.files import Result

Weights = dict[str, torch.Tensor]
_DIGEST = "sha256"
#: A safetensors file starts with its header's length, in this many bytes.
_LENGTH_BYTES = 8


def _digest(weights: Weights, description: Description) -> str:
    needed = description.model_dump(mode="json", include={"algorithm", "normalisation"})
    digest = hashlib.sha256(json.dumps(needed, sort_keys=True).encode())
    for name, tensor in sorted(weights.items()):
        digest.update(name.encode() + tensor.numpy().tobytes())
    return digest.hexdigest()


def _are_finite(weights: Weights) -> bool:
    return all(tensor.isfinite().all() for tensor in weights.values())


def encode_weights(network: torch.nn.Module, description: Description) -> bytes:
    weights = {name: tensor.cpu().clone() for name, tensor in network.state_dict().items()}
    if not _are_finite(weights):
        raise ValueError("training diverged: the weights are not finite, and were not saved")
    return safetensors.torch.save(weights, {_DIGEST: _digest(weights, description)})


def read_weights(folder: Path, description: Description) -> Weights:
    path = folder / WEIGHTS
    try:
        content = path.read_bytes()  # All at once: a trainer may be waiting to replace it.
        weights = safetensors.torch.load(content)
    except (safetensors.SafetensorError, OSError) as error:
        raise ValueError(f"{path} is missing, truncated or damaged: {error}") from None
    if not _are_finite(weights):
        raise ValueError(f"{path} is damaged: its weights are not finite")
    length = int.from_bytes(content[:_LENGTH_BYTES], "little")
    metadata = json.loads(content[_LENGTH_BYTES:][:length]).get("__metadata__")
    if not metadata:
        _compare_with_result(folder)
    elif metadata.get(_DIGEST) != _digest(weights, description):
        raise ValueError(f"{path} is damaged, or belongs to another {DESCRIPTION}")
    return weights


def _compare_with_result(folder: Path) -> None:
    """Version 0.1.0 stored a digest only with the score, and kept that when it saved again."""
    try:
        scored = Result.read(folder / RESULT).policy_digest
    except ValueError:
        return
    if scored != file_digest(folder / WEIGHTS):
        warnings.warn(
            f"{folder / WEIGHTS} is not the file that {RESULT} scored: it is damaged, or was "
            "saved over",
            stacklevel=2,
        )
