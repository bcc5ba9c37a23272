"""The environment ids, and what stands behind each: one of our problems, or someone's own class."""

import dataclasses
import functools
import pkgutil
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from pricing_gym.core import checks
from pricing_gym.families.finite.definition import FiniteMDP

if TYPE_CHECKING:
    from pricing_gym.core.problem import Problem

#: Our ids, and their classes in `families/` or, in full, in `problems/`. They are given by name,
#: so that registering loads no compiler.
PROBLEMS = {
    "DecayBalancing-v0": "store.problem:Store",
    "Nonperishable-v0": "store.problem:Nonperishable",
    "NonperishableStopping-v0": "store.problem:NonperishableStopping",
    "ProductVersioning-v0": "store.problem:Versioning",
    "MultiStore-v0": "chain.problem:Chain",
    "FiniteHorizon-v0": "season.problem:Season",
    "UnknownDemand-v0": "unknown_demand.problem:UnknownDemand",
    "AirlineNetworkM1-v0": "network.problem:M1",
    "AirlineNetworkM2-v0": "network.problem:M2",
    "AirlineNetworkM3-v0": "network.problem:M3",
    "AirlineNetwork-v0": "network.problem:Network",
    "TwoMarkets-v0": "two_markets.problem:TwoMarkets",
    "DriftingMarket-v0": "two_markets.problem:DriftingMarket",
    "SeasonLearning-v0": "season_learning.problem:SeasonLearning",
    "ChoiceNetwork-v0": "choice.problem:ChoiceNetwork",
    "Markdown-v0": "markdown.problem:Markdown",
    "CompetingSeason-v0": "competition.season.problem:CompetingSeason",
    "RepeatedPricing-v0": "competition.repeated.problem:RepeatedPricing",
    "ContextualPricing-v0": "pricing_gym.problems.contextual:ContextualPricing",
    "FreshGoods-v0": "pricing_gym.problems.fresh_goods:FreshGoods",
    "Substitutes-v0": "pricing_gym.problems.substitutes:Substitutes",
    "ReferencePrice-v0": "pricing_gym.problems.reference_price:ReferencePrice",
    "Overbooking-v0": "pricing_gym.problems.overbooking:Overbooking",
}
#: The papers' own problems, which a leaderboard covers when no id is named.
CLASSIC = list(PROBLEMS)[:11]


@dataclasses.dataclass(frozen=True)
class Registration:
    #: The class of our problem or, if `is_outside`, of the environment; or its "module:Class".
    source: Any
    is_outside: bool = False
    arguments: dict[str, Any] = dataclasses.field(default_factory=dict)
    bound: Callable[[Any], float] | None = None
    #: The baselines that were registered with it, or the name of their dict.
    own_baselines: dict[str, Callable[..., Any]] | str = dataclasses.field(default_factory=dict)

    def load(self) -> Any:
        kind = _resolved(self.source)
        return kind._problem_class if _is_definition(kind) else kind

    @property
    def baselines(self) -> dict[str, Callable[..., Any]]:
        return _resolved(self.own_baselines)

    @property
    def users_definition(self) -> type[FiniteMDP] | None:
        """The class of a finite problem that is someone's own."""
        return self.source if _is_definition(self.source) else None


def _resolved(value: Any) -> Any:
    return pkgutil.resolve_name(value) if isinstance(value, str) else value


def _is_definition(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, FiniteMDP)


_registrations: dict[str, Registration] = {}


def _add(env_id: str, entry: Registration) -> None:
    if entry.is_outside:
        arguments = dict(entry.arguments)
        source = entry.source
        if isinstance(source, type) and issubclass(source, gym.Wrapper):
            source = functools.partial(source)  # Gymnasium trips over such a class's `metadata`.
        limit = arguments.pop("max_episode_steps", None)
        gym.register(env_id, source, max_episode_steps=limit, kwargs=arguments)
    else:
        # The shell checks the order of calls itself, and tests run the checkers: their
        # wrappers would add a third to the cost of a step.
        gym.register(
            env_id,
            entry_point="pricing_gym.envs.single:PricingEnv",
            vector_entry_point="pricing_gym.envs.vector:PricingVectorEnv",
            kwargs={"problem": env_id},
            order_enforce=False,
            disable_env_checker=True,
        )
    _registrations[env_id] = entry


def register_all() -> None:
    for env_id, name in PROBLEMS.items():
        if name.startswith("pricing_gym.problems."):
            _add(env_id, Registration(name, own_baselines=f"{name.partition(':')[0]}:BASELINES"))
        else:
            _add(env_id, Registration(f"pricing_gym.families.{name}"))


def register(
    id: str,
    env: str | type[gym.Env[Any, Any]] | type[FiniteMDP],
    arguments: Mapping[str, Any] | None = None,
    *,
    bound: Callable[[Any], float] | None = None,
    baselines: Mapping[str, Callable[..., Any]] | None = None,
) -> None:
    """Add your own problem or environment, or a preset, to Gymnasium and this package's tools.

    Args:
        id: The new id, such as `"Auction-v0"`. Commands take it as `module:Id`.
        env: A subclass of `mdp.FiniteMDP`, which gets its exact optimum. Or an id, for a preset
            with all that its base has. Or a subclass of `gymnasium.Env`, or its `"module:Class"`.
        arguments: The defaults for this id. Your own environment also takes `max_episode_steps`.
        bound: A function from the unwrapped environment to a positive upper bound on any policy's
            expected return. Without one, scores have no `reference` and no `fraction`.
        baselines: By name, functions from the unwrapped environment to a policy.

    Raises:
        ValueError: If the id is taken, or a preset's base refuses the arguments.

    Examples:
        >>> pricing_gym.register("BigShop-v0", "DecayBalancing-v0", arguments={"inventory": 40})
        >>> round(pricing_gym.bound(gym.make("BigShop-v0")), 2)
        8.47
    """
    if not isinstance(id, str) or ":" in id:
        raise checks.refusal("id", "a name such as 'Auction-v0', without a module", id)
    if id in gym.registry:
        raise ValueError(f"the id {id} is already registered; choose another name or version")
    base = _base(env)
    arguments = _by_name("arguments", arguments)
    baselines = _by_name("baselines", baselines)
    for name, factory in baselines.items():
        if not callable(factory):
            raise checks.refusal(f"baselines[{name!r}]", "a function of the environment", factory)
    if bound is not None and not callable(bound):
        raise checks.refusal("bound", "a function of the environment", bound)
    arguments = base.arguments | arguments
    if not base.is_outside:
        if bound is not None:
            raise ValueError(f"{id} takes no bound: its reference is computed")
        kind = base.load()
        if not any(value is dataclasses.MISSING for value in (kind.defaults | arguments).values()):
            # In full, so that a network's file is read now, and only once.
            checked = _build(kind, id, arguments).arguments
            arguments = {name: checked[name] for name in arguments if name in checked}
    bound = bound or base.bound
    baselines = base.baselines | baselines
    try:
        _add(id, Registration(base.source, base.is_outside, arguments, bound, baselines))
    except gym.error.Error as error:
        raise ValueError(f"{id} cannot be registered: {error}") from None


def _by_name(label: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) and key for key in given):
        raise checks.refusal(label, "a dict whose keys are names", given)
    return dict(given)


def _base(env: Any) -> Registration:
    if isinstance(env, str):
        module, _, name = env.rpartition(":")
        if module and name.isidentifier():
            loaded = getattr(sys.modules.get(module), name, None)
            return _base(loaded) if _is_definition(loaded) else Registration(env, is_outside=True)
        if module:
            pkgutil.resolve_name(module)
        return registration(name)
    if _is_definition(env):
        return Registration(env)
    if not (isinstance(env, type) and issubclass(env, gym.Env)):
        allowed = "an id, a subclass of mdp.FiniteMDP or of gymnasium.Env, or 'module:Class'"
        raise checks.refusal("env", allowed, env)
    return Registration(env, is_outside=True)


def registration(env_id: str) -> Registration:
    """Look up an id. One that only Gymnasium knows has no bound and no baselines."""
    if isinstance(env_id, str) and env_id not in _registrations and env_id in gym.registry:
        spec = gym.spec(env_id)
        limit = {"max_episode_steps": spec.max_episode_steps} if spec.max_episode_steps else {}
        return Registration(spec.entry_point, is_outside=True, arguments=spec.kwargs | limit)
    return _registrations[checks.choice("the environment id", env_id, _registrations)]


def registration_of(env: Any) -> Registration | None:
    """What `register` was told of this environment, if `gym.make` made it from such an id."""
    if not isinstance(env, gym.Env | gym.vector.VectorEnv):
        raise checks.refusal("env", "a Gymnasium environment", env)
    spec = env.unwrapped.spec
    return _registrations.get(spec.id) if spec else None


def check_stored_arguments(env_id: str, arguments: dict[str, Any]) -> None:
    """Refuse arguments from a file that would have another path opened as a policy."""
    entry = _registrations.get(env_id)
    if entry is None or entry.is_outside:
        return
    tasks = arguments.get("tasks")
    for each in [arguments, *(tasks if isinstance(tasks, list) else [])]:
        if isinstance(each, dict) and "rivals" in each:
            entry.load().check_stored_rivals(each["rivals"])


def make_problem(env_id: str, arguments: dict[str, Any]) -> "Problem":
    entry = registration(env_id)
    if entry.is_outside:
        raise ValueError(f"this needs one of pricing-gym's problems or a preset, not {env_id}")
    return _build(entry.load(), env_id, entry.arguments | arguments)


def _build(kind: "type[Problem]", env_id: str, arguments: dict[str, Any]) -> "Problem":
    if arguments.get("tasks") is None:
        return kind(env_id, arguments)
    from pricing_gym.task_lists.problem import TaskList

    return TaskList(kind, env_id, arguments)


def find_problem(env: Any) -> "Problem | None":
    """The problem inside an environment, a vector environment or their wrappers, if it is ours."""
    from pricing_gym.core.problem import Problem

    entry = registration_of(env)
    problem = getattr(env.unwrapped, "problem", None)
    # Someone's own class may wrap one of ours, and change what it earns.
    return problem if isinstance(problem, Problem) and not (entry and entry.is_outside) else None


def problem_of(env: Any) -> "Problem":
    if (problem := find_problem(env)) is None:
        raise checks.refusal("env", "a pricing-gym environment from gym.make", env)
    return problem
