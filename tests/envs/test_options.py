"""What Gymnasium's own environments take is honoured, or draws a warning."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support import score

from pricing_gym import agents, baselines, expected_value

STORE = "DecayBalancing-v0"
both = pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 3)])


def first_time(env, **keywords):
    env.reset(**keywords)
    return np.ravel(env.step(np.zeros(env.action_space.shape))[4]["time"]).tolist()


@both
def test_an_unknown_option_draws_a_warning(make):
    env = make(STORE)
    with pytest.warns(UserWarning, match="no reset option arrival_rate"):
        assert first_time(env, seed=0, options={"arrival_rate": 5}) == first_time(env, seed=0)


@both
def test_an_assigned_generator_decides_the_next_episodes(make):
    env, times = make(STORE), []
    env.reset(seed=0)
    for seed in (1, 1, 2):
        env.np_random = np.random.default_rng(seed)
        times.append([first_time(env), first_time(env)])
    assert times[0] == times[1] != times[2] and times[0][0] != times[0][1]


@both
def test_the_environments_own_seed_replays_its_episode(make):
    env = make(STORE)
    assert first_time(env) == first_time(env, seed=env.np_random_seed) != first_time(make(STORE))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_vector_environments_time_limit_is_gymnasiums(mode):
    native = gym.make_vec(STORE, 20, max_episode_steps=3, autoreset_mode=mode)
    options = {"vector_kwargs": {"autoreset_mode": mode}, "max_episode_steps": 3}
    plain = gym.make_vec(STORE, 20, "sync", **options)
    assert data_equivalence(native.reset(seed=list(range(20))), plain.reset(seed=0), exact=True)
    cuts = 0
    for _ in range(20):
        ours, theirs = (env.step(np.full((20, 1), -0.8)) for env in (native, plain))
        assert data_equivalence(ours, theirs, exact=True)
        cuts, ended = cuts + ours[3].sum(), ours[2] | ours[3]
        for env in (native, plain) if mode == "Disabled" and ended.any() else ():
            env.reset(options={"reset_mask": ended})
    assert cuts > 20


def test_a_vector_environments_time_limit_is_scored():
    native = gym.make_vec("FiniteHorizon-v0", 7, max_episode_steps=9)
    right = score("optimal", gym.make("FiniteHorizon-v0", 9), 60)
    assert score("optimal", native, 60) == right and right.fraction < 0.4
    assert score("optimal", gym.vector.VectorWrapper(native), 60).mean == pytest.approx(right.mean)
    with pytest.raises(ValueError, match="wrappers"):
        expected_value(baselines.make("optimal", native), native)


def test_the_vec_env_shows_single_environments_and_warns():
    envs, single = agents.make_vec_env(STORE, 3), gym.make(STORE)
    for name in ("action_space", "observation_space"):
        assert envs.get_attr(name) == [getattr(single, name)] * 3
    assert envs.unwrapped.metadata == single.metadata
    envs.set_options({"arrival_rate": 5})
    with pytest.warns(UserWarning, match="no reset option arrival_rate"):
        envs.reset()
    with pytest.raises(ValueError, match="inventory is fixed"):
        envs.set_attr("inventory", 50)
