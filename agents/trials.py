"""Plays whole episodes of the training environment within a number of steps.

Only plain returns are used. A score's control variate rests on the optimum, which no agent may see.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem

if TYPE_CHECKING:
    from pricing_gym.agents.agent import Agent


class Trial(NamedTuple):
    #: Each episode's return so far, and whether the episode has ended.
    returns: Array
    have_ended: Array
    #: The environment steps of all the episodes together.
    steps: int


def play(
    problem: Problem, choose: Callable[[Lanes, Array], Array], seeds: Sequence[int], most_steps: int
) -> Trial:
    """Play an episode for each seed side by side. Equal seeds meet the same market.

    `choose` is given the lanes that are still running, and their episodes' places in `seeds`.
    """
    lanes = problem.new_lanes(len(seeds))
    running = np.arange(len(seeds))
    lanes.seed(running, seeds)
    lanes.reset(running)
    returns = np.zeros(len(seeds))
    steps = 0
    weight = 1.0
    while len(running) and steps + len(running) <= most_steps:
        actions = problem.actions.rows(choose(lanes, running), len(running))
        returns[running] += weight * lanes.step(actions).reward
        steps += len(running)
        weight *= problem.agent_discount
        goes_on = lanes.running
        running = running[goes_on]
        if len(running) and not goes_on.all():
            lanes.keep(np.flatnonzero(goes_on))
    return Trial(returns, ~np.isin(np.arange(len(seeds)), running), steps)


def play_agent(agent: "Agent", seeds: Sequence[int], most_steps: int) -> Trial:
    """Play an episode for each seed with the agent's actions, in the setting that it trains in."""
    if not (problem := agent.problem):
        return _play_outside(agent, seeds, most_steps)
    memory = np.zeros((len(seeds), agent.memory_size))

    def choose(lanes: Lanes, episodes: Array) -> Array:
        masks = problem.action_masks(lanes.state) if problem.has_masks else None
        remembered = memory[episodes]
        actions = agent.respond(lanes.observations.astype(float), remembered, True, masks)
        memory[episodes] = remembered
        return actions

    return play(problem, choose, seeds, most_steps)


def _play_outside(agent: "Agent", seeds: Sequence[int], most_steps: int) -> Trial:
    returns = np.zeros(len(seeds))
    have_ended = np.zeros(len(seeds), dtype=bool)
    steps = 0
    with contextlib.closing(agent.setting.make()) as env:
        has_masks = agent.adapter.must_keep_to_masks
        for episode, seed in enumerate(seeds):
            observation, _ = env.reset(seed=seed)
            memory = np.zeros((1, agent.memory_size))
            while not have_ended[episode] and steps < most_steps:
                masks = env.get_wrapper_attr("action_masks")() if has_masks else None
                outputs = agent.respond(agent.adapter.rows(observation)[0], memory, True, masks)
                observation, reward, *endings, _ = env.step(agent.adapter.actions(outputs)[0])
                returns[episode] += float(reward)
                have_ended[episode] = any(endings)
                steps += 1
    return Trial(returns, have_ended, steps)
