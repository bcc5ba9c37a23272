"""Optional dependencies."""

from importlib.util import find_spec

_MODULES = {
    "rl": ("torch", "stable_baselines3", "safetensors"),
    "cluster": ("distributed",),
    "offline": ("minari", "h5py"),
    "competition": ("pettingzoo",),
    "data": ("pandas", "pyarrow", "python_calamine", "statsmodels"),
}


def require_extra(extra: str, purpose: str) -> None:
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            raise ModuleNotFoundError(
                f"{purpose} needs {module}, from the {extra} extra: "
                f'run pip install ".[{extra}]" in a clone of pricing-gym',
                name=module,
            )
