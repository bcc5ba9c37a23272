"""From an environment's arguments to the user's dataclass, and back."""

import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self, cast

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import TASK_BOUND
from pricing_gym.core.files import digest
from pricing_gym.core.problem import HARDENING, Parameters
from pricing_gym.families.finite.actions import ListActions
from pricing_gym.families.finite.calling import users_code
from pricing_gym.families.finite.definition import FiniteMDP
from pricing_gym.families.finite.model import FiniteModel

#: Every environment has these arguments, or they mean something else in tables and commands.
_TAKEN = {
    *HARDENING,
    *("actions", "price_grid", "price_range", "rivals", "instance", "clock", "ticks"),
    *("problem", "render_mode", "full_info", "max_episode_steps", "num_envs", "autoreset_mode"),
    *("states", "start", "outcomes", "events", "contexts", "final_reward", "reward_rate", "spec"),
}


def fields_of(definition: type[FiniteMDP]) -> dict[str, dataclasses.Field[Any]]:
    """Return a definition's fields, which are its environment's arguments."""
    name = definition.__name__
    for kind in definition.__mro__:
        declares = vars(kind).get("__annotations__") and kind.__module__ != FiniteMDP.__module__
        if declares and "__dataclass_fields__" not in vars(kind):
            raise ValueError(f"{kind.__name__} has fields, so put @dataclass(frozen=True) above it")
    is_dataclass = hasattr(definition, "__dataclass_fields__")
    listed = dataclasses.fields(cast(Any, definition)) if is_dataclass else ()
    fields = {field.name: field for field in listed if field.init}
    for taken in sorted(_TAKEN & fields.keys()):
        raise ValueError(f"the name of {name}'s field {taken} is taken; choose another")
    return fields


def default_of(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


def as_json(value: Any) -> Any:
    """Return a value as plain JSON, or raise `TypeError`."""
    if isinstance(value, np.generic | np.ndarray):
        return as_json(value.tolist())
    if isinstance(value, list | tuple | range):
        return list(map(as_json, value))
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: as_json(part) for key, part in value.items()}
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if value is None or isinstance(value, int | str):
        return value
    raise TypeError(value)


def plain_arguments(definition: FiniteMDP) -> dict[str, Any]:
    """Return the values of a definition's fields, without those that are not plain JSON."""
    arguments = {}
    for name in fields_of(type(definition)):
        with contextlib.suppress(TypeError):
            as_json(value := getattr(definition, name))
            arguments[name] = value
    return arguments


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    """Return an argument as plain JSON, if it is of its field's type."""
    name = field.name
    kind = str(getattr(field.type, "__name__", field.type)).partition("[")[0]
    is_optional = value is None and default_of(field) is None
    if kind == "bool" and not is_optional:
        return checks.flag(name, value)
    if kind == "int" and not is_optional:
        return checks.integer(name, value, -(2**53), 2**53)
    if kind == "float" and not is_optional:
        checks.number(name, value, -checks.HUGE)
    if kind in ("tuple", "list") and not (
        checks.is_list(value) or isinstance(value, range) or is_optional
    ):
        raise checks.refusal(name, "a list", value)
    try:
        return as_json(value)
    except TypeError:
        allowed = "plain JSON with finite numbers; anything else can be its default, in a subclass"
        raise checks.refusal(name, allowed, value) from None


def _like(example: Any, value: Any) -> Any:
    """Return a JSON value in the form of a field's default: with tuples, unless that has others."""
    if isinstance(example, np.ndarray):
        return np.array(value, dtype=float if example.dtype.kind == "f" else None)
    if isinstance(value, list):
        first = example[0] if isinstance(example, list | tuple) and example else None
        return (list if isinstance(example, list) else tuple)(_like(first, each) for each in value)
    return float(value) if isinstance(example, float) and checks.is_number(value) else value


@functools.lru_cache(maxsize=4)
def _model_of(definition: type[FiniteMDP], text: str) -> FiniteModel:
    """Return the model for these arguments. Recent ones are kept, with their tables."""
    fields = fields_of(definition)
    values = {
        name: _like(default_of(fields[name]), value) for name, value in json.loads(text).items()
    }
    with users_code(definition.__name__):
        instance = definition(**values)
    return FiniteModel(instance)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list | dict):
        for key, part in enumerate(value) if isinstance(value, list) else value.items():
            yield from _leaves(f"{name}_{key}", part)
    else:
        yield name, value


class FiniteParameters(Parameters):
    """The arguments of a user's definition. A subclass for each definition names it."""

    definition: ClassVar[type[FiniteMDP]]
    actions: ListActions

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        fields = fields_of(self.definition)
        for name, field in fields.items():
            if self.arguments[name] is dataclasses.MISSING:
                raise ValueError(f"{self.definition.__name__} needs the argument {name}")
            if self.arguments[name] is NOT_JSON:
                del self.arguments[name]
            else:
                self.arguments[name] = _checked(field, self.arguments[name])
        self._values = {name: self.arguments[name] for name in fields if name in self.arguments}
        self.finite = _model_of(cast(Any, self.definition), json.dumps(self._values))
        self.actions = ListActions(self.arguments["actions"], self.finite.actions)

    @functools.cached_property
    def money_unit(self) -> float:  # type: ignore[override]
        """Return the mean size of the rewards that are not zero, in a sample of the table."""
        rewards = self.finite.table.rewards
        sizes = abs(rewards[:: len(rewards) // 100_003 + 1])
        return float(sizes[sizes > 0].mean()) if sizes.any() else 1.0

    def under(self, truth: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        fields = fields_of(self.definition)
        checks.known_keys("it", truth, fields, "argument")
        market = type(self)(dict.fromkeys(fields, NOT_JSON) | self.arguments | dict(truth))
        if not market.finite.has_lists_of(self.finite):
            raise ValueError(
                "it may not change the periods, or the lists of states, contexts or actions"
            )
        return market, {name: market.arguments[name] for name in truth}

    def describe(self) -> dict[str, float]:
        """Return every number among the arguments, as asinh(number) / 5."""
        leaves = (leaf for name, value in self._values.items() for leaf in _leaves(name, value))
        return {
            name: min(max(math.asinh(value) / 5, -TASK_BOUND), TASK_BOUND)
            for name, value in leaves
            if isinstance(value, int | float)
        }

    def unobserved_parameters(self) -> list[Array]:
        texts = [leaf for _, leaf in _leaves("", self._values) if isinstance(leaf, str | None)]
        return [np.frombuffer(digest(texts).encode(), np.uint8)]


#: In place of a default that is not plain JSON, such as a DataFrame. It is no stored argument.
NOT_JSON = object()


def defaults_of(definition: type[FiniteMDP]) -> dict[str, Any]:
    defaults = {}
    for name, field in fields_of(definition).items():
        default = default_of(field)
        try:
            defaults[name] = default if default is dataclasses.MISSING else as_json(default)
        except TypeError:
            defaults[name] = NOT_JSON
    return defaults | {"actions": "discrete"}
