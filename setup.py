"""Finds the packages. Everything else is in pyproject.toml."""

from setuptools import find_packages, setup

# These lie at the top of the repository, and install inside pricing_gym. The links to them in
# pricing_gym/ are not followed, since a clone on Windows has none.
MOVED = ["agents", "baselines"]

inner = find_packages(include=["pricing_gym*"], exclude=[f"pricing_gym.{name}*" for name in MOVED])
outer = find_packages(include=[f"{name}*" for name in MOVED])
setup(
    packages=inner + [f"pricing_gym.{name}" for name in outer],
    package_dir={"pricing_gym": "pricing_gym"} | {f"pricing_gym.{name}": name for name in MOVED},
)
