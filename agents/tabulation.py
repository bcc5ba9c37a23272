"""Turns a policy into a strategy: its action in every state of a game."""

import os
from functools import partial
from typing import Any

import numpy as np

import pricing_gym.agents as agents
from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.envs.single import PricingEnv
from pricing_gym.evaluation.exact import ask_at_start
from pricing_gym.evaluation.isolation import held_still
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.policies import Actor
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.families.competition.problem import GameProblem

#: The steps of real play in which a policy must do as its table says.
_CHECKED_STEPS = 2000
#: A network's answer in a batch may differ from its answer alone, by this share of the range.
_ROUNDING = 1e-4
DEPARTS_FROM_TABLE = "it answered one observation in two ways, so it acts at random or has a memory"


class NotTabulable(ValueError):
    """No table holds what this policy does."""


def seller_view(game: GameProblem, seller: int) -> GameProblem:
    """Return the problem in which this seller is seller 0, against the default rivals."""
    return type(game)(game.id, game.model.arguments_seen_by(seller))


def actor_of(policy: Any, game: GameProblem, seller: int, deterministic: bool = True) -> Actor:
    """Adapt a policy, or a saved agent's path, to one seller's side of a game."""
    if isinstance(policy, str | os.PathLike):
        policy = agents.load(policy)
    return actor_for(policy, Stack(PricingEnv(seller_view(game, seller))), deterministic)


def is_sure_to_follow_table(actor: Actor) -> bool:
    """Return whether a policy is known to keep no memory outside its state, and to draw nothing."""
    return bool(actor.native or actor.is_library_model) and actor.deterministic


def agrees_with_table(action: float, strategy: Array, game: GameProblem, state: Array) -> bool:
    """Return whether an action is the strategy's, in a state shaped (rows, 1)."""
    actions = game.model.actions
    ends = actions.from_uniform(np.array([[0], [1]]))
    allowed = 0 if actions.choices else _ROUNDING * np.ptp(ends)
    return bool(abs(action - game.look_up(strategy, state).item()) <= allowed)


def _check_by_playing(actor: Actor, game: GameProblem, seller: int, strategy: Array) -> None:
    """Play the policy against random prices, and compare each action with its table's."""
    actions = game.model.actions
    generator = np.random.default_rng(0)
    lanes = Lanes.started(game, 0, 1)
    actor.begin(0, 1)
    for _ in range(_CHECKED_STEPS):
        observation = lanes.observations.reshape(game.players, -1)[seller].copy()
        action = actions.rows(actor.act_on_one(observation), None).item()
        if not agrees_with_table(action, strategy, game, lanes.state):
            raise NotTabulable(DEPARTS_FROM_TABLE)
        everyones = game.actions.rows(
            game.actions.from_uniform(generator.random((1, game.players))), 1
        )
        everyones[0, seller] = action
        lanes.step(everyones)
        if not lanes.running[0]:
            lanes.reset(np.arange(1))
            actor.begin(0, 1)


def tabulate(actor: Actor, game: GameProblem, seller: int) -> Array:
    """Return a policy's strategy in a game of all sellers, or raise `NotTabulable`."""
    try:
        game.policy_shape()
    except ValueError as reason:
        raise NotTabulable(reason) from None
    ask = partial(ask_at_start, actor, seller_view(game, seller))
    with held_still([actor], seed=0):
        ask(game.observe(seller, np.arange(1)))
        if actor.state is not None:
            raise NotTabulable("it keeps a state, so it has a memory or acts at random")
        strategy = game.tabulate(ask, seller)
        game.model.actions.check_not_all_outside(strategy.min(), strategy.max())
        if not is_sure_to_follow_table(actor):
            _check_by_playing(actor, game, seller, strategy)
    return strategy


def tabulate_rival(rival: Any, game: GameProblem, seller: int) -> Array:
    try:
        return tabulate(actor_of(rival, game, seller), game, seller)
    except NotTabulable as reason:
        raise ValueError(f"this policy cannot be a rival: {reason}") from None
