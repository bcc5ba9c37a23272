"""The benchmark's suites. They are data, and fixed once released: a change needs a new name."""

import copy
import csv
import dataclasses
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from pricing_gym.core import checks
from pricing_gym.envs.registry import CLASSIC, make_problem
from pricing_gym.envs.settings import Setting

if TYPE_CHECKING:
    from pricing_gym.core import Array
    from pricing_gym.envs.training import TrainingEnv

Arguments = dict[str, Any]
#: What each capability's tasks ask.
QUESTIONS = {
    "memory": "Can it act on what it must remember?",
    "exploration": "Will it give up revenue now in order to learn?",
    "several decisions": "Can it set several prices, or open several fares, at once?",
    "commitment": "Will it wait, when a decision cannot be undone?",
    "competition": "Can it find the best response to a rival?",
    "robustness": "What if the market is not as it was told?",
    "generalisation": "Does it work on problems that it has not met?",
    "scale": "Does it work where the optimum is out of reach?",
    "practice": "Can it learn to price from past sales alone, and say what it will earn?",
}


class Logging(NamedTuple):
    """How a task's logs are made."""

    episodes: int = 200
    #: Most logged actions lie within this many places of the best fixed action's.
    reach: int = 2


@dataclasses.dataclass(frozen=True)
class Task:
    """One task of a suite, as `suite` returns it.

    Attributes:
        name: Its name in commands and tables.
        capability: What it asks of an agent, such as `"memory"`.
        description: The task in one sentence.
        train: The environment to train on, as a spec for `gym.make` and `gym.make_vec`.
        test: The environment that the score is taken on.
        validation: An environment on which settings may be tuned. Its markets are never the test's.
    """

    name: str
    capability: str
    description: str
    train: EnvSpec = dataclasses.field(repr=False)
    test: EnvSpec = dataclasses.field(repr=False)
    validation: EnvSpec = dataclasses.field(repr=False)
    _logging: "Logging | None" = dataclasses.field(default=None, repr=False)

    def _training_problem(self, **changes: Any) -> Any:
        arguments = {key: value for key, value in self.train.kwargs.items() if key != "problem"}
        return make_problem(self.train.id, arguments | changes)

    def log(self, seed: int = 0) -> "dict[str, Array]":
        """Compute one of the task's logs: past episodes of a policy that ignores the state.

        Only the practice suite has logs. Each is the same on every machine.

        Args:
            seed: Which log. Training seed i learns from log i.

        Returns:
            A dict of arrays with a row for each step: `episode`, `step`, `observation`, `action`,
            `propensity` (the chance that the action had), `reward`, `next_observation` and
            `terminated`. In real units, it also has each state, context and action variable by
            its name, and `next_NAME` for each state variable.
        """
        from pricing_gym.envs.logs import make_log  # It loads numba.

        if not self._logging:
            raise ValueError(f"{self.name} has no logs; the tasks of the practice suite have")
        return make_log(self._training_problem(), checks.seed("seed", seed), *self._logging)

    def make_train(
        self,
        num_envs: int = 64,
        seed: int = 0,
        budget: int | None = None,
        *,
        actions: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        full_info: bool = False,
    ) -> "TrainingEnv":
        """Make a vector environment to train in, which keeps to the protocol by itself.

        Its arguments are the task's, its `info` never shows a hidden draw, and every episode meets
        a new market, whatever seed a reset is given. Its attribute `steps` counts one step for each
        environment in each call of `step`.

        Args:
            num_envs: How many environments.
            seed: The training seed, which fixes the markets. Different seeds share none.
            budget: The most steps. A step that would pass it raises `BudgetSpent`.
            actions: Another action mode, where there are no rivals.
            autoreset_mode: As for `gym.make_vec`.
            full_info: As for `gym.make_vec`.

        Returns:
            A Gymnasium vector environment. `agents.make_vec_env` adapts it to Stable-Baselines3.
        """
        # These load numba.
        from pricing_gym.envs.training import TrainingEnv
        from pricing_gym.market.streams import TRAINING, derive_seed

        problem = self._training_problem()
        if actions not in (None, problem.actions.mode):
            if "rivals" in problem.arguments:
                raise ValueError(f"{self.name} has rivals, who share the seller's action mode")
            problem = self._training_problem(actions=actions)
        first_seed = derive_seed(checks.seed("seed", seed), TRAINING)
        options = {"autoreset_mode": autoreset_mode, "full_info": full_info}
        return TrainingEnv(problem, num_envs, first_seed, budget, **options)


class Entry(NamedTuple):
    name: str
    capability: str
    description: str
    id: str
    training: Arguments = {}
    #: What the test changes.
    changes: Arguments = {}
    #: What the validation changes, besides its markets.
    validation_changes: Arguments = {}
    logging: Logging | None = None

    @property
    def train(self) -> Setting:
        return Setting(self.id, self.training)

    @property
    def test(self) -> Setting:
        return self.train.changed(**self.changes)

    @property
    def validation(self) -> Setting:
        return self.train.changed(**self.validation_changes, split="validation")


@dataclasses.dataclass(frozen=True, eq=False)
class Suite:
    """Tasks, and the rules by which rows are ranked on them."""

    name: str
    description: str
    tasks: tuple[Entry, ...]
    #: The environment steps that an agent may train for. A suite with budgets ranks the rows of
    #: each apart, and shares no row that was made for it with another suite.
    budgets: tuple[int, ...] = ()
    #: How many training seeds a ranked learner needs.
    least_seeds: int = 3
    #: A ranked row is scored on at least these episodes, of this seed.
    episodes: int = 2000
    seed: int = 0

    @property
    def log_episodes(self) -> int:
        """The episodes of a task's log, which is a budget of its own, or 0 without logs."""
        return max((task.logging.episodes for task in self.tasks if task.logging), default=0)


def _gamma(rate: float) -> Arguments:
    return {"kind": "gamma", "shape": 4, "rate": rate}


def _seasons(name: str) -> Arguments:
    """Return a list of seasons. They are stored, since a draw's last bit varies by processor."""
    text = resources.files("pricing_gym.envs").joinpath("seasons.csv").read_text("utf-8")
    tasks = [
        {
            "prior": {"kind": "gamma", "shape": 0.25, "rate": float(row["prior_rate"])},
            "inventory": int(row["inventory"]),
        }
        for row in csv.DictReader(text.splitlines())
        if row["list"] == name
    ]
    return {"tasks": tasks}


def _wrong(name: str, how: str, truth: Arguments) -> Entry:
    story = f"A store is told to expect a market of about 40, and trains on such markets. {how}"
    told = {"prior": _gamma(0.1)}
    return Entry(name, "robustness", story, "DecayBalancing-v0", told, {"truth": truth})


def _scaled_market(name: str, size: str, rate: float) -> Entry:
    return _wrong(name, f"The real ones are {size}.", {"prior": _gamma(rate)})


_HISTORY = {"observation": "history"}
_SEEN = _seasons("training")
_HARD = (
    Entry(
        "store-history",
        "memory",
        "A store sells to a market of unknown size, and is shown only its stock and its last step.",
        "DecayBalancing-v0",
        _HISTORY,
    ),
    Entry(
        "drifting-history",
        "memory",
        "The market switches between two kinds, and the seller is shown only its stock and its "
        "last step.",
        "DriftingMarket-v0",
        _HISTORY,
    ),
    Entry(
        "two-markets",
        "exploration",
        "The market is one of two, and the prices that tell them apart earn less in the meantime.",
        "TwoMarkets-v0",
    ),
    Entry(
        "small-market",
        "exploration",
        "The demand curve is unknown, and the season has few customers to learn it from.",
        "UnknownDemand-v0",
        {"market_size": 10},
    ),
    _scaled_market("market-tenth", "a tenth of that", 1),
    _scaled_market("market-third", "a third of that", 0.3),
    _scaled_market("market-triple", "three times that", 0.1 / 3),
    _scaled_market("market-tenfold", "ten times that", 0.01),
    _wrong(
        "wrong-scale",
        "The real customers will pay twice as much.",
        {"demand": {"kind": "exponential", "scale": 2}},
    ),
    Entry(
        "seasons-unseen",
        "generalisation",
        "Train on 64 seasons of different stocks and market sizes, and sell in 32 others from the "
        "same ranges.",
        "SeasonLearning-v0",
        _SEEN,
        _seasons("unseen-test"),
        _seasons("unseen-validation"),
    ),
    Entry(
        "seasons-beyond",
        "generalisation",
        "Train on the same 64 seasons, and sell in 32 with larger stocks and larger markets than "
        "any of them.",
        "SeasonLearning-v0",
        _SEEN,
        _seasons("beyond-test"),
        _seasons("beyond-validation"),
    ),
    # The periods grow with the seats: in the default's 76, no flight would fill.
    Entry(
        "large-hub",
        "scale",
        "An airline sells 80 products on 16 flights of 20 seats, while demand turns high or low "
        "at a random time.",
        "AirlineNetworkM3-v0",
        {"spokes": 8, "capacity": 20, "periods": 800},
    ),
    Entry(
        "choice-hub",
        "scale",
        "An airline chooses which fares to open on 16 flights, to customers who choose among them.",
        "ChoiceNetwork-v0",
        {"instance": {"spokes": 4, "capacity": 10, "periods": 300, "seed": 0}},
    ),
)
_FROM_HARD = {entry.name: entry for entry in _HARD}
_CHALLENGE = (
    _FROM_HARD["store-history"],
    _FROM_HARD["drifting-history"],
    _FROM_HARD["two-markets"],
    Entry(
        "chain",
        "several decisions",
        "Two stores share their customers, and each needs a price at every step.",
        "MultiStore-v0",
    ),
    Entry(
        "choice",
        "several decisions",
        "An airline chooses which fares to open, to customers who choose among them.",
        "ChoiceNetwork-v0",
    ),
    Entry(
        "markdown",
        "commitment",
        "A retailer clears a stock in ten periods, with prices that may only fall.",
        "Markdown-v0",
    ),
    _FROM_HARD["seasons-unseen"],
    _FROM_HARD["seasons-beyond"],
    Entry(
        "rival",
        "competition",
        "Sell a stock before a deadline, beside a rival who plays the equilibrium.",
        "CompetingSeason-v0",
    ),
    Entry(
        "matching-rival",
        "competition",
        "Sell a stock before a deadline, beside a rival who copies the seller's last price.",
        "CompetingSeason-v0",
        {"rivals": "match", "actions": "discrete", "see_prices": True},
    ),
    _FROM_HARD["large-hub"],
)
_PRACTICE = tuple(
    Entry(name, "practice", story, env_id, logging=Logging(reach=reach))
    for name, env_id, reach, story in (
        (
            "contextual",
            "ContextualPricing-v0",
            2,
            "Quote each customer a price from their features, with a scarce stock.",
        ),
        (
            "fresh-goods",
            "FreshGoods-v0",
            2,
            "Order and price goods that expire, for shoppers who take the freshest.",
        ),
        (
            "substitutes",
            "Substitutes-v0",
            1,
            "Price three products that take sales from each other, each with its own stock.",
        ),
        (
            "reference-price",
            "ReferencePrice-v0",
            2,
            "Time promotions, for customers who remember past prices.",
        ),
        (
            "overbooking",
            "Overbooking-v0",
            2,
            "Price one flight and oversell it, with cancellations and no-shows.",
        ),
    )
)
_CLASSIC_STORIES = (
    "A store sells a stock with no deadline, and learns the size of its market from its sales.",
    "A store sells off a stock in a market that is small or large, to free a valuable shelf.",
    "A store may also stop selling, and take a payment instead.",
    "A store sells versions of different quality from one stock.",
    "Stores share segments of customers, and learn from each other's sales.",
    "Sell a stock before a deadline, with demand known.",
    "Sell a stock before a deadline, while learning the demand curve.",
    "Accept or refuse bookings on a small hub, with steady demand.",
    "The same, with demand that turns high or low in mid-season.",
    "The same, with demand that turns high or low at a random time.",
    "Accept or refuse bookings on a small network of flights.",
)
_CLASSIC = tuple(
    Entry(env_id, "classic", story, env_id)
    for env_id, story in zip(CLASSIC, _CLASSIC_STORIES, strict=True)
)
#: In the order in which a report lists them.
SUITES = {
    each.name: each
    for each in (
        Suite(
            "challenge",
            "A policy that knows the equations earns 99% or more on every task. How close does an "
            "agent come from its own experience, within a budget of steps?",
            _CHALLENGE,
            budgets=(100_000, 10_000_000),
            least_seeds=5,
        ),
        Suite(
            "practice",
            "A seller has past sales and no simulator. How close does a policy come from a log of "
            "200 episodes, or from 100,000 steps, and does it earn what its maker claims?",
            _PRACTICE,
            budgets=(100_000,),
            least_seeds=5,
        ),
        Suite(
            "hard",
            "The belief is hidden, the model is wrong, or the problem is new or large. An agent "
            "may train for any number of steps.",
            _HARD,
        ),
        Suite(
            "classic",
            "The five papers' own problems. An agent may train for any number of steps.",
            _CLASSIC,
        ),
    )
}


def suite_named(name: str) -> Suite:
    return SUITES[checks.choice("the suite", name, SUITES)]


def entries(name: str, tasks: Sequence[str] = ()) -> list[Entry]:
    """A suite's entries: all, or those of these names."""
    every = suite_named(name).tasks
    for task in tasks:
        checks.choice(f"a task of the {name} suite", task, [entry.name for entry in every])
    return [entry for entry in every if entry.name in tasks or not tasks]


def _spec(setting: Setting) -> EnvSpec:
    registered = gym.spec(setting.id)
    arguments = registered.kwargs | copy.deepcopy(setting.arguments)
    return dataclasses.replace(registered, kwargs=arguments)


def task_of(entry: Entry) -> Task:
    train, test, validation = map(_spec, (entry.train, entry.test, entry.validation))
    about = entry.name, entry.capability, entry.description
    return Task(*about, train, test, validation, entry.logging)


def suite(name: str) -> list[Task]:
    """List a suite's tasks.

    Args:
        name: `"challenge"`, `"practice"`, `"hard"`, or `"classic"` for the papers' own.

    Returns:
        A `Task` for each, with `make_train` and the specs `train`, `validation` and `test`.

    Examples:
        >>> task = pricing_gym.suite("hard")[0]
        >>> task.name, task.capability, gym.make(task.test).spec.id
        ('store-history', 'memory', 'DecayBalancing-v0')
    """
    return list(map(task_of, entries(name)))
