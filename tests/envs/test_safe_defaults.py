"""Seeds that differ, arguments that stay fixed, masks in `info`, and endings at a step limit."""

import gymnasium as gym
import numpy as np
import pytest
from support import IDS, action_modes

import pricing_gym
from pricing_gym import agents, competition

STORE, SEASON, GAME = "DecayBalancing-v0", "FiniteHorizon-v0", "CompetingSeason-v0"
LANES = 64


def first_markets(kind, seed):
    """The key of each lane's first market."""
    if kind == "make_vec":
        (inner := gym.make_vec(STORE, LANES)).reset(seed=seed)
    elif kind == "games":
        (envs := competition.make_vec(GAME, LANES)).reset(seed=seed)
        inner = envs._env
    elif kind == "self-play":
        (envs := competition.make_vec_env(GAME, LANES, seed)).reset()
        inner = envs.venv.env.games._env
    elif kind == "wrapped":
        (envs := agents.make_vec_env(STORE, LANES, seed, wrapper_class=gym.Wrapper)).reset()
        return [int(env.unwrapped.lanes.keys.current[0]) for env in envs.venv.envs]
    else:
        envs = agents.make_vec_env(STORE, LANES)
        envs.seed(seed)  # As an algorithm does with its own seed.
        envs.reset()
        inner = envs.venv.env
    return inner.lanes.keys.current.tolist()


def single_market(seed):
    (env := gym.make(STORE)).reset(seed=seed)
    return int(env.lanes.keys.current[0])


@pytest.mark.parametrize("kind", ["make_vec", "make_vec_env", "wrapped", "games", "self-play"])
def test_different_seeds_share_no_market(kind):
    markets = [first_markets(kind, seed) for seed in range(5)]
    assert len({key for keys in markets for key in keys}) == 5 * LANES
    assert [keys[0] for keys in markets] == list(map(single_market, range(5)))
    assert markets[3] == first_markets("make_vec", 3)
    listed = list(range(3, 3 + LANES))
    assert first_markets(kind, listed) == list(map(single_market, listed))


def test_different_seeds_share_no_episode_of_someones_own_environment():
    starts = [agents.make_vec_env("CartPole-v1", 8, seed).reset() for seed in range(5)]
    assert len(np.unique(np.concatenate(starts), axis=0)) == 40
    assert (starts[2][0] == gym.make("CartPole-v1").reset(seed=2)[0]).all()


def test_a_batch_still_spreads_its_lanes_over_the_tasks():
    envs = gym.make_vec(SEASON, 400, tasks=[{"inventory": units} for units in range(1, 5)])
    tasks = pricing_gym.state(envs, envs.reset(seed=0)[0])["task"]
    assert np.ptp(np.bincount(tasks)) <= 3


def test_an_argument_cannot_be_changed_later():
    refused = pytest.raises(ValueError, match=r"inventory is fixed.*make a new environment")
    for env in (
        gym.make(SEASON),
        gym.make(SEASON, tasks=[{"horizon": 2}]),
        gym.make_vec(SEASON, 2),
        competition.parallel_env(GAME),
        competition.make_vec(GAME, 2),
    ):
        with refused:
            env.inventory = 50
        with refused:
            env.reset(options={"inventory": 50})
        env.label = "mine"
    with refused:
        gym.make(SEASON, max_episode_steps=5).set_wrapper_attr("inventory", 50)
    for envs in (
        gym.make_vec(SEASON, 2, "sync"),
        agents.make_vec_env(SEASON, 2),
        agents.make_vec_env(SEASON, 2, wrapper_class=gym.Wrapper),
        competition.make_vec_env(GAME, 2),
    ):
        with refused:
            envs.set_attr("inventory", 50)


def test_a_true_ending_on_the_step_limit_is_no_truncation():
    for limit, is_cut in ((10, False), (9, True)):
        for keywords in ({}, {"wrapper_class": gym.Wrapper}):
            envs = agents.make_vec_env(
                "Markdown-v0", 2, 0, max_episode_steps=limit, inventory=5000, **keywords
            )
            envs.reset()
            for _ in range(limit):
                *_, dones, infos = envs.step(np.zeros(2, int))
            assert dones.all() and [info["TimeLimit.truncated"] for info in infos] == [is_cut] * 2


@pytest.mark.parametrize("env_id", IDS)
def test_full_info_has_the_masks_of_the_next_action(env_id):
    for mode in action_modes(env_id):
        env = gym.make(env_id, actions=mode, full_info=True)
        info = env.reset(seed=0)[1]
        if isinstance(env.action_space, gym.spaces.Box):
            assert "action_mask" not in info
            continue
        env.action_space.seed(0)
        for _ in range(12):
            assert info["action_mask"].dtype == np.int8
            assert np.array_equal(info["action_mask"], env.action_masks())
            *_, terminated, truncated, info = env.step(env.action_space.sample())
            info = env.reset()[1] if terminated or truncated else info
        assert "action_mask" not in gym.make(env_id, actions=mode).reset()[1]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_has_those_masks_across_its_resets(mode):
    envs = gym.make_vec("Markdown-v0", 6, autoreset_mode=mode, full_info=True)
    info, space, counts = envs.reset(seed=0)[1], envs.single_action_space, set()
    space.seed(0)
    for _ in range(30):
        assert np.array_equal(info["action_mask"], envs.action_masks())
        counts |= set(info["action_mask"].sum(1))
        info = envs.step([space.sample(mask=mask) for mask in info["action_mask"]])[4]
    assert {1, 6} <= counts


def test_each_seller_of_a_game_has_its_own_masks():
    env = competition.parallel_env("RepeatedPricing-v0", full_info=True)
    assert env.reset()[1]["seller_1"]["action_mask"].tolist() == [1] * 15
    envs = competition.make_vec("RepeatedPricing-v0", 3, full_info=True)
    assert envs.reset()[1]["action_mask"].shape == (3, 2, 15)


@pytest.mark.parametrize("shape", [2, 6, 10, 20])
def test_a_markdowns_own_observations_are_decoded_however_little_a_rung_sells(shape):
    demand = {"kind": "weibull", "scale": 80, "shape": shape}
    env = gym.make("Markdown-v0", ladder=[150, 110, 60], demand=demand)
    env.reset(seed=0)
    for period, rung in enumerate([0, 0, 1, 1, 2], 1):
        known = pricing_gym.state(env, env.step(rung)[0])
        assert (known["time_left"], known["price"]) == (10 - period, [150, 110, 60][rung])
