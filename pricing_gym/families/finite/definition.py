"""What a user writes: a finite problem, in discrete or in continuous time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any


class Outcome:
    """One thing that can happen in a step. Each argument is a number, or an array that broadcasts.

    Args:
        chance: Its probability. The chances of a step's outcomes sum to 1.
        reward: What the seller then earns.
        ends: Whether the episode then ends.
        **changes: The new values of state variables. Those that it does not name stay as they are.

    Examples:
        >>> mdp.Outcome(0.3, reward=8, stock=4).changes
        {'stock': 4}
    """

    def __init__(self, chance: Any, reward: Any = 0, ends: Any = False, **changes: Any) -> None:
        self.chance = chance
        self.reward = reward
        self.ends = ends
        self.changes = changes


class Event:
    """One thing that can happen in continuous time. Each argument is a number or an array.

    Args:
        rate: How often it happens in a unit of time, while the state and the action hold.
        reward: What the seller then earns.
        ends: Whether the episode then ends.
        **changes: The new values of state variables. Those that it does not name stay as they are.

    Examples:
        >>> mdp.Event(2.5, reward=8, stock=4).rate
        2.5
    """

    def __init__(self, rate: Any, reward: Any = 0, ends: Any = False, **changes: Any) -> None:
        self.rate = rate
        self.reward = reward
        self.ends = ends
        self.changes = changes


class _ProblemClass:
    """Gives a definition's `Problem` class as an attribute, by which pickle can find that again."""

    def __get__(self, instance: Any, definition: type) -> type:
        from pricing_gym.families.finite.problem import problem_class  # It loads numba.

        return problem_class(definition)


class FiniteMDP:
    """The base of a problem with finitely many states and actions. Make yours a frozen dataclass.

    Its fields are the environment's arguments, and its docstring is the environment's help. Write
    `states`, `actions`, `start` and `outcomes`, and pass the class to `pricing_gym.register`.

    Attributes:
        periods: The steps until the deadline, or None for no deadline.
        discount: The chance that the episode goes on after each step. Without a deadline, it must
            be below 1.
    """

    periods: int | None = None
    discount: float = 1.0
    _problem_class = _ProblemClass()

    def states(self) -> Mapping[str, Sequence[Any]]:
        """Return a list of numbers for each state variable. The states are all combinations."""
        raise NotImplementedError

    def actions(self) -> Mapping[str, Sequence[Any]]:
        """Return a list of numbers for each action variable. All combinations are allowed."""
        raise NotImplementedError

    def start(self) -> Mapping[str, Any]:
        """Return each state variable's value at the start of an episode."""
        raise NotImplementedError

    def outcomes(self, state: Any, action: Any) -> Iterable[Outcome]:
        """Yield an `Outcome` for each thing that can happen in a step.

        `state` and `action` have an attribute for each variable, and these are arrays that
        broadcast. `state` also has the context's columns, and `period`, a whole number from 0.
        """
        raise NotImplementedError

    def contexts(self) -> Any:
        """Return a table, as a dict of columns or a DataFrame. By default, there is none.

        Before each decision, one of its rows is drawn with equal chances, and the seller sees it.
        """
        return {}

    def final_reward(self, state: Any) -> Any:
        """Return what is paid in each state at the deadline, if the episode lasts until then."""
        return 0.0


class ContinuousTimeMDP(FiniteMDP):
    """The base of a finite problem in continuous time, which has `events` in place of `outcomes`.

    It is uniformised, which is exact. With Λ the largest total rate and α the discount rate, a step
    brings an event with chance rate / (Λ + α), and ends the episode with chance α / (Λ + α).

    Attributes:
        discount_rate: α, which is positive.
    """

    discount_rate: float = 0.0

    def events(self, state: Any, action: Any) -> Iterable[Event]:
        """Yield an `Event` for each thing that can happen. The arguments are as for `outcomes`."""
        raise NotImplementedError

    def reward_rate(self, state: Any, action: Any) -> Any:
        """Return what is earned in a unit of time, such as the negative of a holding cost."""
        return 0.0
