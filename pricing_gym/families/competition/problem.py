"""A game as a problem: one seller against fixed rivals, or all sellers at once.

A *strategy* is one seller's action in every state of the game, as a float32 table. Rivals are
strategies, so the kernels look their actions up, and read them just as they read an agent's.
"""

import base64
import binascii
import hashlib
import json
import math
import os
import pkgutil
import zlib
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions, are_valid
from pricing_gym.core.problem import Observer, Problem
from pricing_gym.core.progress import track
from pricing_gym.core.solver import Rule
from pricing_gym.families.competition.game import Game

#: Tabulating a user's policy needs the layers above this one, so it is loaded by name.
_TABULATE = "pricing_gym.agents.tabulation:tabulate_rival"
#: The states that a policy is asked about at once.
_CHUNK = 16_384
#: Baselines that have no strategy of their own, and why.
NOT_STRATEGIES = {
    "best_response": "it depends on its own rivals",
    "fixed_price": "it depends on its own rivals",
    "random": "it acts at random",
}


class GameObserver(Observer):
    """Shows each player the game from its own side: itself first, then the others in turn."""

    def __init__(self, own_entries: list[str], players: int) -> None:
        #: The names in one seller's observation.
        self.own_entries = own_entries
        suffixes = [f"_of_seller_{seller}" for seller in range(players)] if players > 1 else [""]
        self.entries = {name + suffix: (0, 1) for suffix in suffixes for name in own_entries}


class GameProblem(Problem):
    """Agents play the first `players` sellers: seller 0 alone, or all. The others are rivals."""

    model: Game
    market: Game
    actions: PriceActions
    observer: GameObserver
    belief_observer: GameObserver
    #: The baselines that have a strategy, and so can be rivals.
    strategy_names: ClassVar[tuple[str, ...]]

    def __init__(self, env_id: str, arguments: dict[str, Any], all_sellers: bool = False) -> None:
        self.has_rivals = not all_sellers
        if all_sellers and "rivals" in arguments:
            raise ValueError("here every seller is an agent, so there are no rivals to name")
        super().__init__(env_id, arguments)
        del self.model.arguments["rivals"]
        if all_sellers:
            del self.arguments["rivals"]
            self.actions = self.model.actions.with_slots(self.players)
        else:
            self.check_size()
            self._read_rivals(self.arguments["rivals"])

    @property
    def players(self) -> int:
        return 1 if self.has_rivals else self.model.sellers

    def _read_truth(self, truth: Any) -> None:
        if truth:
            raise ValueError(f"{self.id} takes no truth: its sellers all know the market")

    @classmethod
    def check_stored_rivals(cls, rivals: Any) -> None:
        for rival in rivals if isinstance(rivals, list) else [rivals]:
            if isinstance(rival, str) and rival not in cls.strategy_names:
                raise ValueError(
                    f"a rival in a file must be a table or one of {', '.join(cls.strategy_names)}, "
                    f"not {rival!r}: a file never has another opened as a policy. Pass a saved "
                    "agent yourself, as rivals=PATH or --set rivals=PATH"
                )

    def _read_rivals(self, given: Any) -> None:
        count = self.model.sellers - 1
        if not isinstance(given, list | tuple):
            given = [given] * count
        if len(given) != count:
            raise checks.refusal("rivals", f"one rival, or a list of {count}", given)
        rivals = [self._read_rival(seller, rival) for seller, rival in enumerate(given, 1)]
        #: For each rival, a baseline's name or a packed strategy.
        self.rivals = rivals
        self.arguments["rivals"] = rivals[0] if rivals.count(rivals[0]) == count else rivals

    def _read_rival(self, seller: int, rival: Any) -> str | dict[str, Any]:
        if isinstance(rival, Mapping):
            self._unpack(rival)
            return dict(rival)
        if isinstance(rival, str) and rival in NOT_STRATEGIES:
            raise ValueError(f"{rival} cannot be a rival: {NOT_STRATEGIES[rival]}")
        if isinstance(rival, str) and (rival in self.strategy_names or not os.path.exists(rival)):
            checks.choice("a rival that is no saved agent's path", rival, self.strategy_names)
            self.check_rival(rival)
            return rival
        strategy = pkgutil.resolve_name(_TABULATE)(rival, self.for_all_sellers(), seller)
        packed = base64.b64encode(zlib.compress(strategy.astype("<f4").tobytes())).decode()
        return {"shape": list(strategy.shape), "actions": packed}

    def _unpack(self, rival: Mapping[str, Any]) -> Array:
        """Return a strategy from the form in which `arguments` keep it."""
        fields = checks.fields("a tabulated rival", rival, ["shape", "actions"])
        shape = self.policy_shape()
        if fields["shape"] != list(shape):
            raise ValueError("a rival was tabulated for a game with other states; name it again")
        try:
            packed = base64.b64decode(fields["actions"])
            data = zlib.decompressobj().decompress(packed, 4 * math.prod(shape))
            strategy = np.frombuffer(data, "<f4").reshape(shape).astype(np.float32)
        except (binascii.Error, zlib.error, TypeError, ValueError):
            raise ValueError("a tabulated rival's actions are damaged") from None
        if not are_valid(strategy.reshape(-1, 1), self.model.actions.choices):
            raise ValueError("a tabulated rival has actions that this game does not")
        return strategy

    @cached_property
    def market_key(self) -> str:
        """Strategies are in actions, so even the action mode counts."""
        text = json.dumps([type(self).__qualname__, self.arguments], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def for_all_sellers(self) -> Self:
        return type(self)(self.id, self.model.arguments, all_sellers=True)

    def rival_strategies(self) -> list[Array]:
        rivals = self.rivals if self.has_rivals else []
        return [
            self.strategy(rival, seller) if isinstance(rival, str) else self._unpack(rival)
            for seller, rival in enumerate(rivals, 1)
        ]

    def tabulate(self, rule: Rule, seller: int) -> Array:
        """Return the strategy of a seller who acts on its observations by this rule."""
        strategy = np.empty(self.policy_shape(), dtype=np.float32)
        flat = strategy.reshape(-1)
        for first in track(range(0, len(flat), _CHUNK), "tabulating a policy"):
            states = np.arange(first, min(first + _CHUNK, len(flat)))
            flat[states] = rule(self.observe(seller, states))[:, 0].clip(-checks.HUGE, checks.HUGE)
        return strategy

    def stock(self, state: Array) -> Array:
        return super().stock(state)[:, : self.players]

    def check_rival(self, name: str) -> None:
        """Raise `ValueError` if this baseline cannot be a rival with these arguments."""

    @abstractmethod
    def check_size(self) -> None:
        """Raise `ValueError` if the game is too large to solve."""

    @abstractmethod
    def strategy(self, name: str, seller: int) -> Array:
        """Return the strategy of a baseline, as played by one seller."""

    @abstractmethod
    def policy_shape(self) -> tuple[int, ...]:
        """Return the shape of a policy's strategy. Raises `ValueError` if no table can hold one."""

    @abstractmethod
    def observe(self, seller: int, states: Array) -> Array:
        """Return what a seller sees in each state, given as an index into a flattened strategy."""

    @abstractmethod
    def look_up(self, strategy: Array, state: Array) -> Array:
        """Return a strategy's action in each lane of a batch's state."""

    @abstractmethod
    def look_up_observed(self, strategy: Array, observations: Array) -> Array:
        """Return a strategy's action for each of seller 0's observations."""

    @abstractmethod
    def revenues(self, strategies: list[Array]) -> Array:
        """Return each seller's expected revenue when all keep to these strategies."""

    @abstractmethod
    def best_response_value(self, seller: int, others: list[Array]) -> float:
        """Return the most that a seller can expect against the other sellers' strategies."""

    @abstractmethod
    def yardsticks(self) -> tuple[Array, float]:
        """Return each seller's revenue in equilibrium, and a cartel's, at continuous prices."""

    @abstractmethod
    def caveats(self) -> list[str]:
        """Return what a reader must know of the yardsticks and the best responses."""

    @abstractmethod
    def public_state(self, state: Array) -> Array:
        """Return the whole state as numbers from 0 to 1, shaped (lanes, entries)."""

    @property
    def hides_state(self) -> bool:
        """Whether a best response sees more than a seller does, and so is only a bound."""
        return False
