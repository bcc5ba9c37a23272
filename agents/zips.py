"""Opens a Stable-Baselines3 zip without running any code that it holds.

A zip keeps its spaces, classes and schedules as pickles. They are read here by an unpickler that
knows only the libraries' own data types and layers, and Stable-Baselines3 is handed the results.
"""

import base64
import io
import json
import pickle
import pkgutil
import zipfile
from pathlib import Path
from typing import Any, NoReturn

import torch

from pricing_gym.agents.agent import plain_torch

MAX_BYTES = 4_000_000_000
#: By the module of a zip's policy class. A2C shares PPO's, and DDPG shares TD3's.
_ALGORITHMS = {
    "stable_baselines3.common.policies": "stable_baselines3:PPO",
    "stable_baselines3.sac.policies": "stable_baselines3:SAC",
    "stable_baselines3.dqn.policies": "stable_baselines3:DQN",
    "stable_baselines3.td3.policies": "stable_baselines3:TD3",
    "sb3_contrib.common.maskable.policies": "sb3_contrib:MaskablePPO",
    "sb3_contrib.common.recurrent.policies": "sb3_contrib:RecurrentPPO",
    "sb3_contrib.qrdqn.policies": "sb3_contrib:QRDQN",
    "sb3_contrib.tqc.policies": "sb3_contrib:TQC",
}
#: A pickle may name any class that one of these modules defines.
_CLASS_MODULES = {
    *_ALGORITHMS,
    *(
        f"gymnasium.spaces.{name}"
        for name in ("box", "discrete", "multi_binary", "multi_discrete", "dict", "tuple")
    ),
    *(
        f"stable_baselines3.common.{name}"
        for name in (
            "buffers",
            "noise",
            "torch_layers",
            "type_aliases",
            "sb2_compat.rmsprop_tf_like",
        )
    ),
    "sb3_contrib.common.maskable.buffers",
    "sb3_contrib.common.recurrent.buffers",
    "torch.nn.modules.activation",
    *(
        f"torch.optim.{name}"
        for name in (
            "adam",
            "adamw",
            "adamax",
            "nadam",
            "radam",
            "adagrad",
            "adadelta",
            "rmsprop",
            "sgd",
        )
    ),
}
#: It may also name these. NumPy 2 renamed its package `core` to `_core`.
_NAMES = {
    "builtins": {"set", "frozenset"},
    "collections": {"deque", "OrderedDict"},
    "numpy": {"dtype", "ndarray", "float32", "float64"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "numpy.random._pickle": {"__generator_ctor", "__bit_generator_ctor"},
    "numpy.random._pcg64": {"PCG64"},
    "numpy.random.bit_generator": {"SeedSequence", "__pyx_unpickle_SeedSequence"},
    "stable_baselines3.common.utils": {"FloatSchedule", "ConstantSchedule", "LinearSchedule"},
    "torch.nn.modules.linear": {"Identity"},
}
#: These may be the user's own functions. Only further training needs them.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")
#: A model's state in mid-training, which acting does not need. An `env` would be made by its name.
_DROPPED = ("env", "ep_info_buffer", "ep_success_buffer", "_last_lstm_states")


class _UnknownName(pickle.UnpicklingError):
    """A pickle names something other than the libraries' own data types and layers."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        module = module.replace("numpy.core.", "numpy._core.")
        if name in _NAMES.get(module, ()):
            return super().find_class(module, name)
        if module in _CLASS_MODULES and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise _UnknownName(f"{module}.{name}")


def _schedule_not_loaded(progress: float) -> NoReturn:
    raise ValueError(
        "this model's schedule is a function, which agents.load does not run; to train it further, "
        "load the zip with its algorithm's own load, if you trust it"
    )


def _read(path: Path) -> tuple[bytes, dict[str, Any]]:
    """Return a zip's bytes and its saved attributes, having checked that its weights are data."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it holds more than the limit of {MAX_BYTES / 1e9:g} GB")
    content = path.read_bytes()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.endswith(".pth"):  # Some versions of Stable-Baselines3 would unpickle anything.
                try:
                    torch.load(io.BytesIO(archive.read(name)), "cpu", weights_only=True)
                except pickle.UnpicklingError:
                    raise _UnknownName(f"more than tensors, in {name}") from None
        return content, json.loads(archive.read("data"))


def _unpickled(saved: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return a value for each pickled attribute, and the schedules that hold code."""
    values: dict[str, Any] = dict.fromkeys(_DROPPED)
    coded_schedules = []
    for key, entry in saved.items():
        if key in values or not (isinstance(entry, dict) and ":serialized:" in entry):
            continue
        try:
            values[key] = _Unpickler(io.BytesIO(base64.b64decode(entry[":serialized:"]))).load()
        except _UnknownName as name:
            if key not in _SCHEDULES:
                raise _UnknownName(f"{name}, in its {key}") from None
            values[key] = 1e-3  # Any positive number lets the model be built.
            coded_schedules.append(key)
    return values, coded_schedules


def _load(path: Path) -> Any:
    content, saved = _read(path)
    module = saved["policy_class"].get("__module__")
    if module not in _ALGORITHMS:
        raise _UnknownName(f"a policy from {module}")
    name = _ALGORITHMS[module]
    if name == "stable_baselines3:PPO" and "clip_range" not in saved:
        name = "stable_baselines3:A2C"
    values, coded_schedules = _unpickled(saved)
    algorithm = pkgutil.resolve_name(name)
    with plain_torch():
        # With its own seed, loading would reseed the global generators, and every GPU's.
        model = algorithm.load(io.BytesIO(content), device="cpu", custom_objects=values, seed=None)
    for key in coded_schedules:
        setattr(model, key, _schedule_not_loaded)
    return model


def load_zip(path: Path) -> Any:
    """Return the model in a Stable-Baselines3 zip, or refuse one that needs code of its own."""
    try:
        return _load(path)
    except _UnknownName as name:
        raise ValueError(
            f"{path} holds {name}, and loading that could run any code. If you trust the file, "
            "load it with its algorithm's own class, as PPO.load(path) does, and pass the model; "
            "in a command, do so in a function for --policy module:name"
        ) from None
    except Exception as error:  # A damaged pickle or archive can raise almost anything.
        raise ValueError(
            f"{path} is truncated, or is no Stable-Baselines3 zip: {type(error).__name__}: {error}"
        ) from None
