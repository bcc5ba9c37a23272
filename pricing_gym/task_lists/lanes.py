"""A batch of episodes whose tasks differ. Each lane's parameters are rows beside its state."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.binding import Bound
from pricing_gym.core.jit import kernel
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.steps import RUNNING
from pricing_gym.market.streams import next_task
from pricing_gym.task_lists.parameters import ParameterTable

if TYPE_CHECKING:
    from pricing_gym.task_lists.problem import TaskList

_NOT_CHOSEN = -1


@kernel
def _draw_tasks(
    seeds: Array, episodes: Array, task_count: int, chosen: Array, tasks: Array, lanes: Array
) -> None:
    """Give each of these lanes the task that the user has chosen for it, or else a random one."""
    for lane in lanes:
        drawn = next_task(seeds[lane], episodes[lane], task_count)
        tasks[lane] = drawn if chosen[lane] == _NOT_CHOSEN else chosen[lane]
        chosen[lane] = _NOT_CHOSEN


@kernel
def _copy_parameters(table: Array, varying: Array, rows: Array, tasks: Array, lanes: Array) -> None:
    for row in varying:
        for lane in lanes:
            rows[row, lane] = table[row, int(tasks[lane])]


@kernel
def _show_features(features: Array, observations: Array, tasks: Array, lanes: Array) -> None:
    first = observations.shape[1] - features.shape[1]
    for lane in lanes:
        shown = observations[lane, first:]
        own = features[int(tasks[lane])]
        for entry in range(len(own)):
            shown[entry] = own[entry]


@kernel
def _reveal(tasks: Array, endings: Array, revealed: Array) -> None:
    for lane in range(len(tasks)):
        revealed[lane] = tasks[lane] * (endings[lane] != RUNNING)


class TaskLanes(Lanes):
    """The last row of `state` is each lane's task, and that of `report` reveals it at the end."""

    problem: "TaskList"
    _all_settings: ParameterTable

    def __init__(self, problem: "TaskList", count: int) -> None:
        super().__init__(problem, count)
        #: Shaped (numbers, lanes). Until its first reset, a lane is in the first task.
        self._parameters = np.repeat(self._all_settings.numbers[:, :1], count, axis=1)
        #: The task of each lane's next episode.
        self._chosen = np.full(count, _NOT_CHOSEN)

    def apply_options(self, lanes: Array, options: dict[str, Any]) -> dict[str, Any]:
        """The option `task` is one task for all lanes, or a list with a task or None for each."""
        others = dict(options)
        given = others.pop("task", None)
        count = len(self.actions)
        listed = given if checks.is_list(given) else [given] * count
        if len(listed) != count:
            raise checks.refusal("the option task", f"a number or a list of {count}", given)
        last = len(self.problem.tasks) - 1
        self._chosen[lanes] = [
            _NOT_CHOSEN
            if listed[lane] is None
            else checks.integer("the option task", listed[lane], 0, last)
            for lane in lanes
        ]
        return others

    def _settings(self) -> tuple[Any, ...]:
        return self._all_settings.view(self._parameters, self.state[-1])

    def _own_observations(self) -> Array:
        return self.observations[:, : self.problem.observer.task_width]

    def _bind_reset(self) -> Bound:
        reset = super()._bind_reset()
        table = self._all_settings
        features = self.problem.observer.features
        tasks = self.state[-1]

        def reset_in_new_tasks(arguments: tuple[Array]) -> None:
            (lanes,) = arguments
            keys = self.keys
            _draw_tasks(keys.seed, keys.episode, len(features), self._chosen, tasks, lanes)
            _copy_parameters(table.numbers, table.varying, self._parameters, tasks, lanes)
            _show_features(features, self.observations, tasks, lanes)
            reset(arguments)

        return reset_in_new_tasks

    def _bind_step(self) -> Bound:
        step = super()._bind_step()
        tasks = self.state[-1]
        revealed = self.report[-1]
        endings = self.reported.ending

        def step_and_reveal(arguments: tuple[()]) -> bool:
            is_valid = step(arguments)
            _reveal(tasks, endings, revealed)
            return is_valid

        return step_and_reveal

    def keep(self, lanes: Array) -> None:
        self._parameters = self._parameters.take(lanes, 1)
        self._chosen = self._chosen[lanes]
        super().keep(lanes)
