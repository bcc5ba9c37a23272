"""The games as PettingZoo environments."""

import copy
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pettingzoo
from gymnasium import spaces
from pettingzoo.utils import parallel_to_aec

from pricing_gym.competition.games import IDS, make_game
from pricing_gym.core import Array, checks
from pricing_gym.envs.rendering import METADATA
from pricing_gym.envs.shell import FixedArguments, ResetNeeded
from pricing_gym.envs.single import PricingEnv

BySeller = dict[str, Any]


class GameEnv(FixedArguments, pettingzoo.ParallelEnv):
    """All sellers of one game, named `seller_0`, `seller_1` and so on.

    A seller that has sold out stays until the game ends for all, and its actions are ignored.
    """

    def __init__(
        self, id: str, render_mode: str | None = None, full_info: bool = False, **arguments: Any
    ) -> None:
        self.game = make_game(id, arguments)
        self._env = PricingEnv(self.game, render_mode, full_info)
        self.metadata = {**METADATA, "name": id, "is_parallelizable": True}
        self.render_mode = render_mode
        self.possible_agents = [f"seller_{seller}" for seller in range(self.game.players)]
        self.agents: list[str] = []
        self.observation_names = list(self.game.observer.own_entries)
        shown = spaces.Box(0, 1, (len(self.observation_names),))
        own_actions = self.game.model.actions
        self.observation_spaces = {name: copy.deepcopy(shown) for name in self.possible_agents}
        self.action_spaces = {name: own_actions.fresh_space() for name in self.possible_agents}
        self.state_space = spaces.Box(0, 1, self.state().shape)
        self.argument_names = self.game.argument_names

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        """Return every stock, the time left and every last price, whatever the sellers see."""
        return self.game.public_state(self._env.lanes.state)[0].astype(np.float32)

    def _by_seller(self, values: Any) -> BySeller:
        return dict(zip(self.possible_agents, values, strict=True))

    def _observations(self, joined: Array) -> BySeller:
        return self._by_seller(joined.reshape(self.game.players, -1))

    def _infos(self, info: dict[str, Any]) -> BySeller:
        masks = info.pop("action_mask", None)
        infos = [
            {key: value if key == "time" else value[seller].item() for key, value in info.items()}
            for seller in range(self.game.players)
        ]
        if masks is not None:
            for own, mask in zip(infos, masks.reshape(len(infos), -1), strict=True):
                own["action_mask"] = mask
        return self._by_seller(infos)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[BySeller, BySeller]:
        self.refuse_arguments(options or {})  # PettingZoo's own tests pass others.
        observations, info = self._env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._observations(observations), self._infos(info)

    def _joined(self, actions: Any) -> Array:
        if not isinstance(actions, Mapping):
            raise checks.refusal("actions", "a dict with an action for each seller", actions)
        checks.known_keys("the game", actions, self.possible_agents, "seller")
        joined = np.zeros(self.game.players)
        stock = self.game.stock(self._env.lanes.state)[0]
        for seller, name in enumerate(self.possible_agents):
            if len(stock) and stock[seller] == 0:
                continue
            if name not in actions:
                raise ValueError(f"actions has no action for {name}")
            joined[seller] = self.game.model.actions.shaped(actions[name], None).item()
        return joined

    def step(self, actions: BySeller) -> tuple[BySeller, BySeller, BySeller, BySeller, BySeller]:
        if not self.agents:
            raise ResetNeeded("no episode is running: call reset() before step()")
        observations, _, terminated, truncated, info = self._env.step(self._joined(actions))
        if terminated or truncated:
            self.agents = []
        report: Any = self._env.lanes.reported
        return (
            self._observations(observations),
            self._by_seller(report.rewards[:, 0].tolist()),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


def parallel_env(id: str, **arguments: Any) -> GameEnv:
    """Make a PettingZoo `ParallelEnv` in which every seller is an agent.

    Args:
        id: `"CompetingSeason-v0"`, `"RepeatedPricing-v0"`, or a preset of one.
        **arguments: As for `gym.make`, but without `rivals`.

    Returns:
        The environment. Its agents are `seller_0`, `seller_1` and so on.

    Examples:
        >>> env = competition.parallel_env("CompetingSeason-v0", sellers=3)
        >>> observations, infos = env.reset(seed=0)
        >>> observations["seller_2"].tolist()
        [1.0, 1.0, 1.0, 1.0]
    """
    return GameEnv(id, **arguments)


def turn_based_env(id: str, **arguments: Any) -> pettingzoo.AECEnv:
    """Make the game in PettingZoo's turn-based form. No seller sees a price of the same period."""
    return parallel_to_aec(GameEnv(id, **arguments))


def register_games() -> None:
    for env_id in IDS:
        for form, maker in (("parallel", parallel_env), ("aec", turn_based_env)):
            pettingzoo.register(form, env_id, functools.partial(maker, env_id))
