"""A problem, and its three parts.

The *model* is what the seller is told. Spaces, price ranges, ticks and baselines follow from it.
The *market* is what customers really do. Sales, scores and references follow from it.
The *observer* turns the model and each step's public events into an observation.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array, checks, docstrings
from pricing_gym.core.actions import Actions, PriceActions
from pricing_gym.core.rows import Field, Layout
from pricing_gym.core.steps import AnyReport, AnyState

if TYPE_CHECKING:
    from pricing_gym.core.lanes import Lanes
    from pricing_gym.core.solver import Solver

Value = TypeVar("Value")

MAX_INVENTORY = 10_000
#: Arguments that change how a policy acts, and not what it can earn in the limit.
INTERFACE = ("actions", "price_grid")
#: The arguments that every problem has. At these defaults they are left out of its `arguments`.
HARDENING = {
    "observation": "belief",
    "truth": None,
    "tasks": None,
    "task_features": True,
    "split": None,
}


def problem_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that fix the reference, which leaves out how a policy acts.

    Rivals keep to the seller's own grid of prices, so where there are any, a grid stays in.
    """
    if "rivals" in arguments and arguments.get("actions") == "discrete":
        return dict(arguments)
    return {name: value for name, value in arguments.items() if name not in INTERFACE}


class NoMasks(ValueError):
    """Action masks were asked of an action mode that has none."""


class Parameters:
    """One reading of a problem's arguments: the seller's model, or the market.

    A subclass's constructor checks them, and replaces each in `arguments` by its full form.
    """

    actions: Actions
    #: A typical sale's revenue.
    money_unit: float
    #: The arguments that describe customers, which a `truth` may override.
    customer_arguments: ClassVar[tuple[str, ...]] = ()

    def __init__(self, arguments: dict[str, Any]) -> None:
        #: Every argument, as plain JSON.
        self.arguments = dict(arguments)

    def _take(self, name: str, check: Callable[..., Value], *limits: Any) -> Value:
        """Check one argument, store its checked form, and return that."""
        value = self.arguments[name] = check(name, self.arguments[name], *limits)
        return value

    def under(self, truth: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Return the market in which `truth` overrides these arguments, and `truth` in full."""
        checks.known_keys("it", truth, self.customer_arguments, "argument about customers")
        market = type(self)(self.arguments | dict(truth))
        return market, {name: market.arguments[name] for name in truth}

    def describe(self) -> dict[str, float]:
        """Return this model's task features, by name: numbers without units that identify it."""
        raise ValueError("this problem takes no tasks")

    def unobserved_parameters(self) -> list[Array]:
        """Return the parameters that a policy may depend on and the features do not show."""
        return []


class NoMemory(NamedTuple):
    """The rows of an observer that keeps none."""


class Observer(ABC):
    """Writes observations. Its kernels are never handed the market, or a hidden row.

    `start_kernel(settings, public, memory, observations, lanes)` follows a reset of some lanes, and
    `update_kernel(settings, public, events, memory, observations)` follows a step of all. It must
    change nothing in a lane that did not move, because it had ended or an action was refused.
    """

    start_kernel: ClassVar[Callable[..., None]]
    update_kernel: ClassVar[Callable[..., None]]

    #: Each entry's name and bounds.
    entries: dict[str, tuple[float, float]]
    #: What the kernels need of the model.
    settings: tuple[Any, ...]
    #: The observer's own rows.
    memory_layout: Layout[Any] = Layout(NoMemory)

    @property
    def widest_entries(self) -> dict[str, tuple[float, float]]:
        """The `entries`, with bounds that hold for any model of the family."""
        return self.entries

    @cached_property
    def space(self) -> spaces.Box:
        low, high = np.array(list(self.entries.values()), dtype=np.float32).T
        return spaces.Box(low, high)

    def decode(self, observations: Array) -> dict[str, Array]:
        """Return what a batch of observations shows, by name, in the user's units."""
        return {name: observations[:, column] for column, name in enumerate(self.entries)}

    def are_possible(self, observations: Array) -> Array:
        """Return which rows an episode could show, of those that lie within the space."""
        return np.ones(len(observations), dtype=bool)

    @property
    def shows_episode_start(self) -> bool:
        """Whether `is_first` is false for all but an episode's first observation."""
        return any(name.startswith(("time_left", "log_exposure")) for name in self.entries)

    def is_first(self, observations: Array) -> Array:
        """Return which rows of a batch of observations may begin an episode."""
        may_begin = np.ones(len(observations), dtype=bool)
        for column, name in enumerate(self.entries):
            if name in ("time_left", "stock_share"):
                may_begin &= observations[:, column] == 1
            elif name.startswith("log_exposure"):
                may_begin &= observations[:, column] == 0
        return may_begin

    def task_features(self, task: int) -> Array:
        """Return the entries that follow a task's own observation. Only a task list has any."""
        return np.zeros(0, dtype=np.float32)

    def blank(self, lanes: int) -> Array:
        """Return zeros shaped like a batch of observations."""
        return np.zeros((lanes, len(self.entries)), dtype=np.float32)


def are_whole_shares(shares: Array, totals: Array | float) -> Array:
    """Return which rows of `shares`, shaped (lanes, columns), are whole numbers over `totals`."""
    counts = shares * totals
    return (abs(counts - np.rint(counts)) <= 1e-3 + 2e-7 * np.asarray(totals)).all(1)


class HistoryObserver(Observer):
    """Shows only the stock, the time and the last step, from which a belief can be rebuilt."""

    #: How many numbers `recall` keeps for each lane.
    recall_size: int
    shows_episode_start = True

    @abstractmethod
    def is_first(self, observations: Array) -> Array:
        """Return which rows of a batch of observations begin an episode."""

    @abstractmethod
    def recall(self, observations: Array, memory: Array) -> Array:
        """Add a step to `memory`, which starts at zero, and return the belief's observations."""


class Problem(ABC):
    """A model, a market and an observer, with the kernels that step them. It holds no episode.

    `reset_kernel(market, model, state, keys, lanes)` starts the next episode in the listed lanes.
    `step_kernel(market, model, state, keys.current, actions, report)` steps the running lanes, or
    returns False, and changes nothing, on a bad action. Other lanes report no reward, ending or
    sales, and `revealed` rows are zero until an ending.
    """

    defaults: ClassVar[dict[str, Any]]
    #: Arguments of which only one may be given.
    alternatives: ClassVar[tuple[str, ...]] = ()
    parameters_class: ClassVar[type[Parameters]]
    solver_class: ClassVar[type["Solver"]]
    reset_kernel: ClassVar[Callable[..., None]]
    #: A problem may replace its class's by one that leaves out what its arguments do not use.
    step_kernel: Callable[..., bool]

    #: The γ that the environment leaves to the agent. Most problems discount by themselves.
    agent_discount = 1.0
    #: Whether a choice rules others out for the rest of the episode, as a markdown does.
    has_irreversible_choices = False
    observer: Observer
    state_layout: Layout[AnyState]
    report_layout: Layout[AnyReport]

    def __init_subclass__(cls) -> None:
        """A variant of a problem describes only the sections in which it differs."""
        parents = cls.__mro__[1].__doc__ or ""
        if cls.__doc__ and "## " in parents:
            cls.__doc__ = docstrings.completed(cls.__doc__, parents)

    def __init__(self, env_id: str, arguments: dict[str, Any]) -> None:
        checks.known_keywords(env_id, arguments, [*self.defaults, *HARDENING])
        if sum(arguments.get(name) is not None for name in self.alternatives) > 1:
            raise ValueError(f"give {' or '.join(self.alternatives)}, not both")
        self.id = env_id
        hard = HARDENING | arguments
        plain = {name: value for name, value in arguments.items() if name not in HARDENING}
        self.model = self.market = self.parameters_class(self.defaults | plain)
        self.arguments = dict(self.model.arguments)
        self.actions = self.model.actions
        checks.flag("task_features", hard["task_features"])
        if hard["split"] is not None:
            self.arguments["split"] = checks.choice("split", hard["split"], ["validation"])
        self._read_truth(hard["truth"])
        self._lay_out()
        #: The observer of `observation="belief"`, through which solvers and baselines read.
        self.belief_observer = self.observer
        if checks.choice("observation", hard["observation"], ("belief", "history")) == "history":
            self.observer = self._history_observer()
            self.arguments["observation"] = "history"

    @classmethod  # noqa: B027
    def check_stored_rivals(cls, rivals: Any) -> None:
        """Raise `ValueError` if this value of `rivals`, from a file, would open another file."""

    @property
    def argument_names(self) -> frozenset[str]:
        return frozenset([*self.tasks[0].defaults, *HARDENING])

    @property
    def seed_offset(self) -> int:
        """What is added to each seed. Evaluations' seeds lie below that of the validation split."""
        # A multiple of the number of tasks, so that they still take turns.
        return 2**62 + -(2**62) % len(self.tasks) if "split" in self.arguments else 0

    def _read_truth(self, truth: Any) -> None:
        if truth is not None and not isinstance(truth, Mapping):
            raise checks.refusal("truth", "a dict of arguments", truth)
        if truth:
            try:
                market, self.arguments["truth"] = self.model.under(truth)
            except ValueError as error:
                raise ValueError(f"truth: {error}") from None
            self.market = self.model if market.arguments == self.model.arguments else market

    def _history_observer(self) -> HistoryObserver:
        raise ValueError(
            f"{self.id} hides nothing to be learnt, so it has no observation='history'"
        )

    @abstractmethod
    def _lay_out(self) -> None:
        """Set the observer and the two layouts, from the model."""

    @abstractmethod
    def kernel_settings(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """Return the market and the model, as tuples that the kernels can read."""

    def all_settings(self) -> Any:
        """Return the `kernel_settings`, followed by the observer's."""
        return *self.kernel_settings(), self.observer.settings

    @cached_property
    def without_truth(self) -> Self:
        """The problem that the seller believes in, which is all that a policy may know."""
        if "truth" not in self.arguments:
            return self
        return type(self)(self.id, self.arguments | {"truth": None})

    def public_arguments(self) -> dict[str, Any]:
        """Return all that the seller is told, with any defaults that are computed spelt out."""
        arguments = dict(self.without_truth.arguments)
        if isinstance(self.actions, PriceActions) and "price_range" in arguments:
            arguments["price_range"] = [float(self.actions.low), float(self.actions.high)]
        return arguments

    def new_lanes(self, count: int) -> "Lanes":
        from pricing_gym.core.lanes import Lanes  # It imports this module.

        return Lanes(self, count)

    @property
    def tasks(self) -> list["Problem"]:
        """The problems that episodes are drawn from: this one alone, unless `tasks` was given."""
        return [self]

    @property
    def is_task_list(self) -> bool:
        """Whether the argument `tasks` was given, even with a single task."""
        return "tasks" in self.arguments

    def task_indices(self, state: Array) -> Array:
        """Return each lane's index into `tasks`."""
        return np.zeros(state.shape[1], dtype=int)

    def task_in(self, state: Array) -> "Problem":
        """Return the task of the first lane's episode."""
        return self.tasks[self.task_indices(state)[0]]

    def solver(self) -> "Solver":
        return self.solver_class(self)

    @cached_property
    def market_key(self) -> str:
        """A hash of the market's arguments. Problems with equal keys share their solutions."""
        market = problem_arguments(self.market.arguments)
        text = json.dumps([type(self).__qualname__, market], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @cached_property
    def info_fields(self) -> tuple[list[Field], list[Field]]:
        """The entries of every step's `info`, and those that only an episode's last one has."""
        groups = self.report_layout.groups
        return groups["events"], groups.get("revealed", [])

    @property
    def variable_names(self) -> tuple[list[str], list[str]] | None:
        """A user's own names for the columns of `stock` and of `posted_prices`, or None."""
        return None

    def stock(self, state: Array) -> Array:
        """Return the units left, shaped (lanes, stocks), from a state shaped (rows, lanes)."""
        return np.atleast_2d(self.state_layout.view(state).public.stock).T.astype(int)

    def reward_weights(self, state: Array) -> Array | float:
        """Return how much the reward of a step from each state counts in an episode's return."""
        if self.agent_discount == 1:
            return 1.0
        return self.agent_discount ** self.state_layout.view(state).public.time

    @property
    def has_masks(self) -> bool:
        """Whether the actions are choices, which `action_masks` can rule out."""
        return bool(self.actions.choices)

    def action_masks(self, state: Array) -> Array:
        """Return which choices are allowed, shaped (lanes, choices) as sb3-contrib has them."""
        space = self.actions.space
        if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            raise NoMasks("continuous actions have no masks; use actions='discrete'")
        return np.ones((state.shape[1], spaces.flatdim(space)), dtype=bool)

    def posted_prices(self, actions: Array, info: dict[str, Any]) -> Array | None:
        """Return the prices or bid prices that held in one lane's step, for pictures."""
        posted = self.actions.posted(actions)
        return None if posted is None else posted[0]
