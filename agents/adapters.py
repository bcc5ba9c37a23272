"""How a network meets an environment: flat rows in, and the environment's own actions out."""

import contextlib
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from pricing_gym.baselines.base import observation_batch
from pricing_gym.core import Array
from pricing_gym.envs.settings import Setting


class Adapter:
    """Passes observations and actions through, since our problems' spaces suit a network."""

    #: Whether the environment may refuse an action that its masks rule out.
    must_keep_to_masks = False

    def __init__(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        self.observation_space = observations
        self.action_space = actions
        #: The spaces as the network has them.
        self.inputs = observations
        self.outputs = actions

    def rows(self, observation: Any) -> tuple[Array, bool]:
        """One observation or a batch, as flat rows, and whether it was one."""
        return observation_batch(observation, self.observation_space.shape or ())

    def actions(self, outputs: Array) -> Array:
        return outputs


class OutsideAdapter(Adapter):
    """Flattens observations, stretches [−1, 1] over a box, and counts choices from zero."""

    def __init__(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        super().__init__(observations, actions)
        if not observations.is_np_flattenable:
            raise ValueError(f"training needs observations of a fixed size, not {observations}")
        self.inputs = spaces.Box(-np.inf, np.inf, (spaces.flatdim(observations),))
        if isinstance(actions, spaces.Box) and actions.is_bounded():
            self.outputs = spaces.Box(-1, 1, (spaces.flatdim(actions),))
        elif isinstance(actions, spaces.Discrete):
            self.outputs = spaces.Discrete(actions.n)
        elif isinstance(actions, spaces.MultiDiscrete):
            self.outputs = spaces.MultiDiscrete(actions.nvec.ravel())
        elif isinstance(actions, spaces.MultiBinary):
            self.outputs = spaces.MultiBinary(spaces.flatdim(actions))
        else:
            raise ValueError(
                "training needs actions in a Box with finite bounds, a Discrete, a MultiDiscrete "
                f"or a MultiBinary, not {actions}"
            )

    def rows(self, observation: Any) -> tuple[Array, bool]:
        space = self.observation_space
        if isinstance(space, spaces.Box):
            return super().rows(observation)
        if space.shape is not None and np.ndim(observation) > len(space.shape):
            return np.array([spaces.flatten(space, each) for each in observation], float), False
        return observation_batch(spaces.flatten(space, observation), self.inputs.shape or ())

    def actions(self, outputs: Array) -> Array:
        space = self.action_space
        actions = outputs.reshape(len(outputs), *space.shape or ())
        if isinstance(space, spaces.Box):
            share = (actions.astype(float) + 1) / 2
            actions = np.clip(space.low * (1 - share) + space.high * share, space.low, space.high)
            if not np.issubdtype(space.dtype, np.floating):
                actions = np.rint(actions)
        return (actions + getattr(space, "start", 0)).astype(space.dtype)

    def wrap(self, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
        """The environment with the network's spaces."""
        flat = gym.wrappers.TransformObservation(env, lambda o: self.rows(o)[0][0], self.inputs)
        return gym.wrappers.TransformAction(
            flat, lambda output: self.actions(np.asarray(output)[None])[0], self.outputs
        )


def adapter_for(setting: Setting) -> Adapter:
    if problem := setting.problem():
        return Adapter(problem.observer.space, problem.actions.space)
    with contextlib.closing(setting.make()) as env:
        adapter = OutsideAdapter(env.observation_space, env.action_space)
        is_discrete = not isinstance(env.action_space, spaces.Box)
        adapter.must_keep_to_masks = is_discrete and env.has_wrapper_attr("action_masks")
        return adapter
