"""Many games at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pricing_gym.competition.games import make_game
from pricing_gym.core import Array, checks
from pricing_gym.core.extras import require_extra
from pricing_gym.envs.seeding import lane_seeds
from pricing_gym.envs.shell import FixedArguments
from pricing_gym.envs.vector import PricingVectorEnv

Info = dict[str, Any]


class BatchedGames(FixedArguments):
    """Has the methods of a Gymnasium vector environment, with arrays of (lanes, sellers, ...)."""

    def __init__(
        self,
        id: str,
        num_envs: int,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        full_info: bool = False,
        **arguments: Any,
    ) -> None:
        self.game = make_game(id, arguments)
        self._env = PricingVectorEnv(self.game, num_envs, autoreset_mode, full_info=full_info)
        self.num_envs = self._env.num_envs
        self.sellers = self.game.players
        self.autoreset_mode = self._env.autoreset_mode
        self.observation_names = list(self.game.observer.own_entries)
        #: These two are one seller's.
        self.single_observation_space = spaces.Box(0, 1, (len(self.observation_names),))
        self.single_action_space = self.game.model.actions.fresh_space()
        self.observation_space, self.action_space = (
            batch_space(batch_space(space, self.sellers), self.num_envs)
            for space in (self.single_observation_space, self.single_action_space)
        )
        self.argument_names = self.game.argument_names

    def _observations(self, joined: Array) -> Array:
        return joined.reshape(self.num_envs, self.sellers, -1)

    def _for_each_seller(self, values: Array) -> Array:
        return values if values.ndim > 1 else np.stack([values] * self.sellers, axis=1)

    def _info(self, info: Info) -> Info:
        shaped: Info = {}
        for key, values in info.items():
            if key == "final_info":
                shaped[key] = self._info(values)
            elif key == "action_mask":
                shaped[key] = values.reshape(self.num_envs, self.sellers, -1)
            elif key == "final_obs":
                joined = self.game.observer.blank(self.num_envs)
                joined[info["_final_obs"]] = np.stack(values[info["_final_obs"]])
                shaped[key] = self._observations(joined)
            else:
                shaped[key] = self._for_each_seller(values)
        return shaped

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Array, Info]:
        """Start new games. `seed` is a whole number, or a list with one for each game."""
        observations, info = self._env.reset(seed=seed, options=options)
        return self._observations(observations), self._info(info)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        actions = np.asarray(actions)
        if actions.shape == self.action_space.shape:
            actions = actions.reshape(self.num_envs, self.sellers)
        observations, _, terminated, truncated, info = self._env.step(actions)
        report: Any = self._env.lanes.reported
        return (
            self._observations(observations),
            np.stack(report.rewards, axis=1),
            self._for_each_seller(terminated),
            self._for_each_seller(truncated),
            self._info(info),
        )

    def state(self) -> Array:
        return self.game.public_state(self._env.lanes.state).astype(np.float32)

    def close(self) -> None:
        self._env.close()


class SellerLanes(FixedArguments, VectorEnv):
    """A batch of games with a lane for each seller, game by game. One policy can play them all."""

    def __init__(self, games: BatchedGames) -> None:
        self.games = games
        self.problem = games.game
        self.num_envs = games.num_envs * games.sellers
        self.metadata = {"autoreset_mode": games.autoreset_mode}
        self.single_observation_space = games.single_observation_space
        self.single_action_space = games.single_action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.argument_names = games.argument_names

    def _flat(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._flat(part) for key, part in value.items()}
        return value.reshape(self.num_envs, *value.shape[2:])

    def reset(self, *, seed: Any = None, options: Info | None = None) -> Any:
        """Start new games. Of a list of seeds, the first are used: one for each game."""
        if checks.is_list(seed):
            seed = seed[: self.games.num_envs]
        if options and "reset_mask" in options:
            options = options | {"reset_mask": options["reset_mask"][:: self.games.sellers]}
        return tuple(map(self._flat, self.games.reset(seed=seed, options=options)))

    def step(self, actions: Any) -> Any:
        rows = self.games.game.model.actions.shaped(actions, self.num_envs)
        return tuple(map(self._flat, self.games.step(rows.reshape(self.games.num_envs, -1))))


def make_vec(id: str, num_envs: int = 1, **arguments: Any) -> BatchedGames:
    """Make a batch of games that are stepped in one compiled call.

    Args:
        id: As for `parallel_env`.
        num_envs: How many games.
        **arguments: As for `parallel_env`, and `autoreset_mode` as for `gym.make_vec`.

    Returns:
        An object with `reset`, `step` and `state`. Observations, actions, rewards, flags and the
        entries of `info` are arrays of (games, sellers, ...).

    Examples:
        >>> envs = competition.make_vec("CompetingSeason-v0", 4096)
        >>> envs.reset(seed=0)[0].shape, envs.step(envs.action_space.sample())[1].shape
        ((4096, 2, 3), (4096, 2))
    """
    return BatchedGames(id, num_envs, **arguments)


def make_vec_env(
    id: str, n_envs: int = 1, seed: int | Sequence[int] | None = None, **arguments: Any
) -> Any:
    """Make a monitored Stable-Baselines3 `VecEnv` for self-play: one model plays every seller.

    Args:
        id: As for `parallel_env`.
        n_envs: How many games. Each has a lane for each of its sellers.
        seed: A whole number, or a list with the seed of each game. Different numbers share no
            episode.
        **arguments: As for `parallel_env`.

    Returns:
        The `VecEnv`.

    Examples:
        >>> competition.make_vec_env("CompetingSeason-v0", 8, seed=0).reset().shape
        (16, 3)
    """
    require_extra("rl", "make_vec_env")
    from stable_baselines3.common.vec_env import VecMonitor

    from pricing_gym.agents.vec_env import NativeVecEnv

    games = BatchedGames(id, n_envs, AutoresetMode.SAME_STEP, **arguments)
    env = NativeVecEnv(SellerLanes(games))
    if seed is not None:
        env.seed(lane_seeds(seed, n_envs) * games.sellers)
    return VecMonitor(env)
