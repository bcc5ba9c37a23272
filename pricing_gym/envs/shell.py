"""What all of our environments refuse: a step outside an episode, and a change of argument."""

import warnings
from collections.abc import Iterable
from typing import Any

import gymnasium as gym


class ResetNeeded(gym.error.ResetNeeded, RuntimeError):
    """A step was asked of an episode that has ended or not begun."""


class FixedArguments:
    """Refuses to set an argument of an environment that has been made: it would have no effect."""

    #: A constructor sets this last.
    argument_names: frozenset[str] = frozenset()

    def refuse_arguments(self, names: Iterable[Any]) -> None:
        for name in names:
            if name in self.argument_names:
                raise ValueError(
                    f"{name} is fixed when an environment is made; make a new environment with "
                    f"{name}=..., or one that draws from a list of tasks"
                )

    def __setattr__(self, name: str, value: Any) -> None:
        self.refuse_arguments([name])
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: Any, **keywords: Any) -> Any:
        # A wrapper would otherwise keep the value itself.
        self.refuse_arguments([name])
        return super().set_wrapper_attr(name, value, **keywords)  # type: ignore[misc]


def warn_of_unknown_options(names: Iterable[Any]) -> None:
    if listed := ", ".join(map(str, names)):
        warnings.warn(f"this environment has no reset option {listed}", stacklevel=3)
