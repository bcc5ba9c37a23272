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
    problem: Problem, choose: Callable[[Lanes], Array], seeds: Sequence[int], most_steps: int
) -> Trial:
    """Play an episode for each seed side by side. Equal seeds meet the same market."""
    lanes = problem.new_lanes(len(seeds))
    every = np.arange(len(seeds))
    lanes.seed(every, seeds)
    lanes.reset(every)
    returns = np.zeros(len(seeds))
    steps = 0
    weight = 1.0
    while (running := int(lanes.running.sum())) and steps + running <= most_steps:
        returns += weight * lanes.step(problem.actions.rows(choose(lanes), len(seeds))).reward
        steps += running
        weight *= problem.agent_discount
    return Trial(returns, ~lanes.running, steps)


def play_agent(agent: "Agent", seeds: Sequence[int], most_steps: int) -> Trial:
    """Play an episode for each seed with the agent's actions, in the setting that it trains in."""
    if not (problem := agent.problem):
        return _play_outside(agent, seeds, most_steps)
    memory = np.zeros((len(seeds), agent.memory_size))

    def choose(lanes: Lanes) -> Array:
        masks = problem.action_masks(lanes.state) if problem.has_masks else None
        return agent.respond(lanes.observations.astype(float), memory, True, masks)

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
