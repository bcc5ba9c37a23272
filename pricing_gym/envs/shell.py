"""What all of our environments refuse, such as a step outside an episode or a changed argument."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import gymnasium as gym

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes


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


class NotStepped(ValueError):
    """A policy read an environment that is not in the state which the policy is asked about."""


class CopyInScoring:
    """Listens to a copy of an environment that is being scored, and refuses to let it foresee."""

    def __init__(self) -> None:
        self._was_reset = False

    def for_copy(self) -> "CopyInScoring | None":
        return None if self._was_reset else CopyInScoring()

    def after_reset(self, lanes: Array) -> None:
        self._was_reset = True

    def before_step(self) -> None:
        if not self._was_reset:
            raise ValueError(
                "the policy looks ahead on a copy of its environment, which holds the hidden draw "
                "and the very customers to come; to plan, make new environments from the prior"
            )

    def after_step(self) -> None:
        """Its steps are not scored."""

    after_change = after_step


class Scored:
    """An environment's lanes, and the two ways in which scoring attaches to them."""

    _lanes: Lanes
    #: Is told of each reset and step.
    listener: Any = None
    _why_unreadable = ""

    @property
    def lanes(self) -> Lanes:
        if self._why_unreadable:
            raise NotStepped(f"the policy reads its environment, but {self._why_unreadable}")
        return self._lanes

    @lanes.setter
    def lanes(self, lanes: Lanes) -> None:
        self._lanes = lanes

    def _drop_views(self) -> None:
        """Forget anything that reaches the lanes' arrays without going through `lanes`."""

    @contextlib.contextmanager
    def unreadable(self, reason: str) -> Iterator[None]:
        """Make any use of the environment's state raise `NotStepped`, for this reason."""
        earlier = self._why_unreadable
        self._why_unreadable = reason
        self._drop_views()
        try:
            yield
        finally:
            self._why_unreadable = earlier

    def __getstate__(self) -> dict[str, Any]:
        listener = self.listener and self.listener.for_copy()
        return {**self.__dict__, "_lanes": self.lanes, "listener": listener}


def warn_of_unknown_options(names: Iterable[Any]) -> None:
    if listed := ", ".join(map(str, names)):
        warnings.warn(f"this environment has no reset option {listed}", stacklevel=3)
