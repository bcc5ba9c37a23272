"""The chance that a finite problem gives to each row of a log in real units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.tables import numeric_column
from pricing_gym.envs.logs import action_column
from pricing_gym.families.finite.calling import Values, outcomes_of, users_code
from pricing_gym.families.finite.definition import FiniteMDP, Outcome
from pricing_gym.families.finite.lists import in_words
from pricing_gym.families.finite.model import FiniteModel
from pricing_gym.families.finite.table import Tabulation

#: `outcomes` is called for this many rows at a time, so that its arrays stay small.
_CHUNK = 100_000
#: A logged number may differ from an outcome's by this share, as it does in float32.
_ROUNDING = 1e-6
_CHANCE_ROUNDING = 1e-9
#: The columns that are added to the log's own.
_PERIOD, _IS_LAST = "period", "is last"


def _are_close(logged: Array, values: Any) -> Array:
    return np.isclose(logged, values, rtol=_ROUNDING, atol=1e-9)


def _read_columns(model: FiniteModel, log: Any) -> dict[str, Array]:
    """Return the checked columns that the likelihood needs."""
    if not hasattr(log, "keys"):
        raise checks.refusal("log", "a dict of columns, or a DataFrame", log)
    lists = {
        **model.states.lists,
        **model.contexts.lists,
        **{action_column(model, name): values for name, values in model.actions.lists.items()},
        **{f"next_{name}": values for name, values in model.states.lists.items()},
    }
    columns = {}
    for name, listed in lists.items():
        column = numeric_column(log, name, allows_infinity=not np.isfinite(listed).all())
        # A definition may index by a variable of whole numbers.
        is_whole = listed.dtype.kind == "i" and (column == column.round()).all()
        columns[name] = column.astype(np.int64) if is_whole else column
    columns["reward"] = numeric_column(log, "reward")
    if "terminated" in log:
        columns["terminated"] = numeric_column(log, "terminated") != 0
    if model.periods:
        name = "step" if "step" in log and _PERIOD not in log else _PERIOD
        periods = numeric_column(log, name)
        is_wrong = (periods != periods.round()) | (periods < 0) | (periods >= model.periods)
        if is_wrong.any():
            raise ValueError(
                f"row {is_wrong.argmax()} of the log has {name}={periods[is_wrong][0]:g}, and "
                f"{model.name}'s periods are the whole numbers from 0 to {model.periods - 1}"
            )
        columns[_PERIOD] = periods.astype(np.int64)
        columns[_IS_LAST] = periods == model.periods - 1
    checks.same_length({f"the log's {name}": column for name, column in columns.items()})
    return columns


class Likelihood:
    """A log's distinct rows, with how often each occurs and the number of its first occurrence."""

    def __init__(self, model: FiniteModel, log: Any) -> None:
        self._model = model
        columns = _read_columns(model, log)
        self.rows = len(columns["reward"])
        # Rows that differ only in their period are alike, unless the definition reads it.
        state, action = self._state_and_action({k: each[:_CHUNK] for k, each in columns.items()})
        outcomes_of(model.definition, state, action, 1.0)
        keys = [each for name, each in columns.items() if name != _PERIOD or state._reads_period]
        order = np.lexsort(keys)
        is_new = np.ones(self.rows, dtype=bool)
        is_new[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], 0)
        self.first_rows = order[is_new]
        self.counts = np.diff(np.flatnonzero(is_new), append=self.rows)
        self._columns = {name: column[self.first_rows] for name, column in columns.items()}

    def _state_and_action(self, columns: Mapping[str, Array]) -> tuple[Values, Values]:
        model = self._model
        state = {name: columns[name] for name in (*model.states.lists, *model.contexts.lists)}
        action = {name: columns[action_column(model, name)] for name in model.actions.lists}
        return Values("state", state, columns.get(_PERIOD)), Values("action", action)

    def in_words(self, distinct_row: int) -> str:
        """Return a row's number and its values, for a message."""
        values = {name: each[distinct_row] for name, each in self._columns.items()}
        values.pop(_IS_LAST, None)
        return f"row {self.first_rows[distinct_row]} of the log, from 0 ({in_words(values)})"

    def first_of(self, is_wrong: Array) -> int:
        """Return the distinct row, of those that are marked, that comes first in the log."""
        return int(np.where(is_wrong, self.first_rows, self.rows).argmin())

    def _leads_to(self, outcome: Outcome, columns: Mapping[str, Array]) -> Array:
        """Return in which rows an outcome has the logged next state."""
        states = self._model.states
        checks.known_keys(
            "the state, which an outcome changes,", outcome.changes, states.lists, "variable"
        )
        is_same = np.array(True)
        for name in states.lists:
            value = outcome.changes.get(name, columns[name])
            is_next = _are_close(columns[f"next_{name}"], value)
            if np.any(outcome.ends):  # An ending that leaves a list leaves the variable as it was.
                stays = ~states.find(name, np.asarray(value))[1] & np.asarray(outcome.ends, bool)
                is_next |= stays & _are_close(columns[f"next_{name}"], columns[name])
            is_same = is_same & is_next
        return is_same

    def _final_rewards(self, definition: FiniteMDP, columns: Mapping[str, Array]) -> Array:
        model = self._model
        rewards = np.zeros(len(columns["reward"]))
        if model.periods and (is_last := columns[_IS_LAST]).any():
            values = {name: columns[f"next_{name}"][is_last] for name in model.states.lists}
            with users_code(f"{model.name}.final_reward"):
                rewards[is_last] = definition.final_reward(Values("state", values, model.periods))
        return rewards

    def _evaluate(self, model: FiniteModel, clock: float, columns: Mapping[str, Array]) -> Array:
        rewards = columns["reward"]
        final_rewards = self._final_rewards(model.definition, columns)
        # A log without endings fits any.
        may_end = columns.get("terminated", np.array(True))
        may_go_on = ~columns.get("terminated", np.array(False))
        fits_survival = np.where(columns.get(_IS_LAST, False), may_end, may_go_on)
        chances, totals = np.zeros((2, len(rewards)))
        for outcome in outcomes_of(model.definition, *self._state_and_action(columns), clock):
            ended = may_end & _are_close(rewards, outcome.reward)
            survived = fits_survival & _are_close(rewards, outcome.reward + final_rewards)
            unless_it_ends = model.discount * survived + (1 - model.discount) * ended
            share = self._leads_to(outcome, columns) * np.where(outcome.ends, ended, unless_it_ends)
            chances += outcome.chance * share
            totals += np.where(
                np.asarray(outcome.chance) < -_CHANCE_ROUNDING, np.nan, outcome.chance
            )
        return np.where(abs(totals - 1) < _CHANCE_ROUNDING, chances, np.nan)

    def __call__(self, model: FiniteModel) -> Array:
        """Return each row's chance, or NaN where the outcomes' chances are no distribution."""
        clock = Tabulation(model).clock() if model.is_continuous else 1.0
        parts = []
        for first in range(0, len(self.counts), _CHUNK):
            some = {name: each[first : first + _CHUNK] for name, each in self._columns.items()}
            with np.errstate(all="ignore"):  # What an impossible outcome computes does not matter.
                parts.append(self._evaluate(model, clock, some))
        return np.concatenate(parts)
