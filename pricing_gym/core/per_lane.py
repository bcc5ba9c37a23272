"""How a kernel reads a parameter that may differ from lane to lane: `at(parameter, lane)`.

A plain problem hands its kernels numbers and arrays, which hold for all lanes. In a list of tasks
each number becomes a `Row` and each array a `ByTask`. A kernel is compiled for whichever it gets,
so a plain problem pays nothing, and a parameter that is read without `at` fails to compile.
"""

import operator
from typing import Annotated, Any, NamedTuple, TypeVar

from numba.core import types
from numba.core.registry import cpu_target

from pricing_gym.core import Array
from pricing_gym.core.compiler import function_type
from pricing_gym.core.packing import unpack

Value = TypeVar("Value")
SHARED = "shared"
#: A parameter that all tasks of a list must have in common. Kernels read it directly.
Shared = Annotated[Value, SHARED]


class Row(NamedTuple):
    """A number for each lane."""

    #: Shaped (lanes,), in float64.
    values: Array
    # The extremes over all tasks. They have the parameter's own type.
    smallest: Any
    largest: Any


class _ByTask(NamedTuple):
    #: Each lane's task, in float64.
    tasks: Array
    # The shortest and the longest of the tasks' arrays.
    smallest: Array
    largest: Array
    #: Shaped (tasks,): where `packing.pack` has written each task's array.
    addresses: Array


class ByTask(_ByTask):
    """An array for each task. They may differ in shape."""

    arrays: list[Array]


def at(parameter: Value, lane: int) -> Value:
    """Return a lane's value of a parameter, or of a tuple of parameters."""
    given: Any = parameter
    if isinstance(given, Row):
        return type(given.largest)(given.values[lane])
    if isinstance(given, ByTask):
        given = given.arrays[int(given.tasks[lane])]
    elif isinstance(given, tuple):
        given = like(given, [at(part, lane) for part in given])
    return given


def smallest(parameter: Value) -> Value:
    """Return the smallest value that any task has, or its shortest array."""
    return parameter.smallest if isinstance(parameter, Row | ByTask) else parameter  # type: ignore[return-value]


def largest(parameter: Value) -> Value:
    """Return the largest value that any task has, or its longest array."""
    return parameter.largest if isinstance(parameter, Row | ByTask) else parameter  # type: ignore[return-value]


def like(example: tuple[Any, ...], parts: list[Any]) -> Any:
    """Return `parts` as a tuple of the example's class."""
    return getattr(example, "_make", tuple)(parts)


def _class_of(kind: Any) -> Any:
    return getattr(kind, "instance_class", None)


def _own_type(kind: Any) -> Any:
    return kind[1] if _class_of(kind) in (Row, ByTask) else kind


def _lane_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple) and _class_of(kind) not in (Row, ByTask):
        parts: Any = kind
        return types.BaseTuple.from_types([_lane_type(part) for part in parts], _class_of(kind))
    return _own_type(kind)


def _extreme_type(name: str) -> Any:
    """Return the numba type of `smallest` or `largest`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.args[0] == signature.return_type:
            return values[0]
        return builder.extract_value(values[0], Row._fields.index(name))

    return function_type(name, lambda kind: _own_type(kind)(kind), emit)


def _emit_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def entry(kind: Any, value: Any, field: int, index: Any, wanted: Any) -> Any:
        array = kind[field]
        look_up = context.get_function(operator.getitem, array.dtype(array, types.uintp))
        found = look_up(builder, (builder.extract_value(value, field), index))
        return context.cast(builder, found, array.dtype, wanted)

    def read(kind: Any, value: Any) -> Any:
        wanted = _lane_type(kind)
        if wanted == kind:
            return value
        if _class_of(kind) is Row:
            return entry(kind, value, 0, values[1], wanted)
        if _class_of(kind) is ByTask:
            task = entry(kind, value, 0, values[1], types.intp)
            return unpack(context, builder, wanted, entry(kind, value, 3, task, types.intp))
        parts = [read(part, builder.extract_value(value, i)) for i, part in enumerate(kind)]
        return context.make_tuple(builder, wanted, parts)

    return read(signature.args[0], values[0])


cpu_target.typing_context.insert_global(
    at, function_type("at", lambda kind, _: _lane_type(kind)(kind, types.intp), _emit_at)
)
cpu_target.typing_context.insert_global(smallest, _extreme_type("smallest"))
cpu_target.typing_context.insert_global(largest, _extreme_type("largest"))
