"""Rivals, the environments with every seller an agent, and the commands."""

import copy
import json
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from pettingzoo.test.state_test import state_test
from stable_baselines3 import PPO
from support import cli, cli_json, score

from pricing_gym import baselines, bound, competition, evaluate, record
from pricing_gym.competition.stored import Pairings, TrainingRecord

SEASON, REPEATED = IDS = "CompetingSeason-v0", "RepeatedPricing-v0"
REACTIVE = {
    "actions": "discrete",
    "see_prices": True,
    "price_grid": 6,
    "inventory": 3,
    "periods": 12,
}
UNEQUAL = {"sellers": 3, "inventory": [2, 4, 3], "quality": [5, 4, 4.5], "periods": 20}
GAMES = [(SEASON, {}), (SEASON, UNEQUAL), (SEASON, REACTIVE), (REPEATED, {"sellers": 3})]
games = pytest.mark.parametrize(("env_id", "arguments"), GAMES)


@games
def test_pettingzoos_own_tests(env_id, arguments):
    def make(form):
        env = pettingzoo.make(form, env_id, **arguments)
        for seller, name in enumerate(env.possible_agents):
            env.action_space(name).seed(seller)
        env.reset(seed=0)
        return env

    parallel_api_test(make("parallel"), 200)
    api_test(make("aec"), 200)
    parallel_seed_test(lambda: make("parallel"))
    seed_test(lambda: make("aec"))
    state_test(make("aec"), make("parallel"))


def pace(seen):
    return np.float32(0.4 * seen[1] - 0.5 * seen[0] + 0.2 * seen[2])


def second_guess(seen):
    return int(seen[-1] * 5 + seen[-2] * 2) % 6


@games
def test_a_seller_meets_the_same_episodes_in_every_form(env_id, arguments):
    together = competition.parallel_env(env_id, **arguments)
    policy = pace if together.action_space("seller_0").shape else second_guess
    alone = gym.make(env_id, rivals=policy, **arguments)
    batch = competition.make_vec(env_id, 3, autoreset_mode="Disabled", **arguments)
    for seed in (3, None, 4):
        seen, _ = together.reset(seed=seed)
        own, _ = alone.reset(seed=seed)
        lanes, _ = batch.reset(seed=seed and [seed] * 3)
        is_selling = True
        while together.agents:
            assert np.array_equal(lanes[1], list(seen.values()))
            actions = {name: policy(each) for name, each in seen.items()}
            if is_selling:
                assert np.array_equal(own, seen["seller_0"])
            seen, rewards, terminated, _, infos = together.step(actions)
            lanes, earned, ended, _, _ = batch.step([list(actions.values())] * 3)
            assert earned[1].tolist() == list(rewards.values())
            assert ended[1].tolist() == list(terminated.values())
            if is_selling:
                own, reward, has_ended, _, info = alone.step(actions["seller_0"])
                assert (reward, info) == (rewards["seller_0"], infos["seller_0"])
                is_selling = not has_ended
        assert not is_selling


def test_a_sold_out_seller_stays_and_is_ignored():
    env = competition.parallel_env(SEASON, inventory=[1, 9], arrival_probability=1, full_info=True)
    first = env.reset(seed=0)[1]
    with pytest.raises(ValueError, match="no action for seller_1"):
        env.step({"seller_0": [0]})
    seen, *_, infos = env.step({"seller_0": [-1], "seller_1": [1]})
    assert seen["seller_0"][0] == 0 and infos["seller_0"].keys() == first["seller_0"].keys()
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        rewards = twin.step({"seller_0": np.nan, "seller_1": [-0.9]})[1]
        assert rewards == pytest.approx({"seller_0": 0, "seller_1": 0.4}) and len(twin.agents) == 2


def test_a_policy_as_a_rival_is_kept_in_the_arguments(tmp_path):
    env = gym.make(SEASON, rivals=baselines.make("cartel", gym.make(SEASON)))
    assert bound(env) == bound(gym.make(SEASON, rivals="cartel"))
    arguments = json.loads(json.dumps(env.unwrapped.problem.arguments))
    assert bound(gym.make(SEASON, **arguments)) == bound(env)
    record(baselines.make("fluid_price", env), env, name="mine", out=tmp_path, steps=0)
    with pytest.raises(ValueError, match="other states"):
        gym.make(SEASON, **arguments | {"periods": 9})
    with pytest.raises(ValueError, match="damaged"):
        gym.make(SEASON, rivals=arguments["rivals"] | {"actions": "AAAA"})


class Grudge:
    """Keeps its memory to itself, and clears it when an episode starts."""

    def predict(self, seen, episode_start=None):
        self.is_angry = (not episode_start[0] and self.is_angry) or seen.item(-1) < 0.3
        return np.full(seen.shape[:-1], 1 if self.is_angry else 13), None


@pytest.mark.parametrize(
    ("env_id", "arguments", "cause"),
    [
        (REPEATED, {"rivals": Grudge()}, "has a memory"),
        (REPEATED, {"rivals": lambda _: 5 + (np.random.random() < 0.01)}, "at random"),
        (REPEATED, {"rivals": baselines.make("random", gym.make(REPEATED))}, "keeps a state"),
        (SEASON, {"rivals": pace, "see_prices": True}, "continuous"),
        (SEASON, {"rivals": lambda _: np.nan}, "finite"),
        (SEASON, {"rivals": "match"}, "see_prices=True"),
        (SEASON, {"rivals": "best_response"}, "its own rivals"),
        (SEASON, {"rivals": "carte"}, "Did you mean 'cartel'"),
        (SEASON, {"rivals": ["cartel"] * 2}, "a list of 1"),
        (SEASON, {"inventory": [1, 2, 3]}, "each of the 2 sellers"),
        (SEASON, {"truth": {"quality": 3}}, "no truth"),
        (SEASON, {"tasks": [{}]}, "no tasks"),
        (SEASON, {"observation": "history"}, "history"),
        (SEASON, {"sellers": 5}, "5,000,000"),
        (
            SEASON,
            {"sellers": 3, "rivals": "match", "actions": "discrete", "see_prices": True},
            "200,",
        ),
        (REPEATED, {"sellers": 5}, "100,000"),
        (REPEATED, {"quality": -9}, "hardly compete"),
    ],
)
def test_refusals(env_id, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(env_id, **arguments)


def test_a_game_beyond_the_solver_can_still_be_played():
    envs = competition.make_vec(SEASON, 2, sellers=8)
    assert envs.reset(seed=0)[0].shape == (2, 8, 9)
    with pytest.raises(ValueError, match="5,000,000"):
        competition.assess(["cartel"] * 8, envs)


def test_policies_that_cannot_be_tabulated_are_simulated():
    outcome = competition.assess(["random", "equilibrium"], SEASON, episodes=20_000)
    alone = score("random", gym.make(SEASON))
    assert abs(outcome.revenues[0] - alone.mean) < 4 * np.hypot(
        outcome.std_errors[0], alone.std_error
    )
    assert outcome.best_responses == [alone.reference, None]
    assert outcome.exploitability is None and not outcome.is_exact and "simulated" in str(outcome)
    grudging = competition.assess([Grudge(), "nash"], REPEATED, episodes=300)
    expected = evaluate(
        Grudge(), gym.wrappers.TimeLimit(gym.Wrapper(gym.make(REPEATED, rivals="nash")), 999), 300
    )
    assert grudging.revenues[0] == pytest.approx(expected.raw_mean)


def test_random_sellers_draw_apart():
    outcome = competition.assess(["random", "random"], SEASON, episodes=10_000)
    envs = competition.make_vec(SEASON, 10_000)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    returns = sum(envs.step(envs.action_space.sample())[1][:, 0] for _ in range(50))
    assert abs(outcome.revenues[0] - returns.mean()) < 4 * 2**0.5 * outcome.std_errors[0]


def test_a_problem_with_one_seller_is_no_game():
    with pytest.raises(ValueError, match="one seller"):
        competition.parallel_env("FiniteHorizon-v0")


@pytest.mark.slow
def test_ppo_trains_in_self_play_from_a_seed():
    def trained():
        env = competition.make_vec_env(SEASON, 4)
        return PPO("MlpPolicy", env, n_steps=64, gamma=1, seed=0, device="cpu").learn(1024)

    first, second = trained(), trained()
    outcome = competition.assess([first, first], SEASON)
    assert outcome == competition.assess([second, second], SEASON) and outcome.is_exact
    assert 0 < evaluate(first, gym.make(SEASON), 100).fraction < 1
    with pytest.raises(ValueError, match="every seller is an agent"):
        evaluate(first, first.get_env())


def test_the_vec_env_reports_a_cut_and_its_last_observation():
    env = competition.make_vec_env(REPEATED, 2, seed=0, discounting="agent", periods=1)
    env.reset()
    _, _, dones, infos = env.step(np.array([0, 14, 7, 7]))
    assert dones.dtype == bool and dones.all() and infos[1]["TimeLimit.truncated"]
    assert infos[1]["terminal_observation"].tolist() == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("play", ["self", "independent"])
def test_training_against_each_other(play, tmp_path):
    small = "--set", "inventory=3", "--set", "periods=12"
    command = "train", SEASON, "--algo", "actor_critic", "--play", play, *small, "--out", tmp_path
    (found,) = cli_json(*command, "--steps", 150_000)["results"]
    curve = TrainingRecord.read(tmp_path / "competition.json").curve
    assert len(curve) == 11 and 149_000 < curve[-1].steps <= 150_000
    assert curve[-1].outcome.exploitability < curve[0].outcome.exploitability / 3
    folders = [tmp_path] * 2 if play == "self" else sorted(tmp_path.glob("seller-*"))
    env = competition.parallel_env(SEASON, inventory=3, periods=12)
    assert competition.assess(folders, env).revenues == found["curve"][-1]["outcome"]["revenues"]
    against = gym.make(SEASON, inventory=3, periods=12, rivals=str(folders[1]))
    assert bound(against) == curve[-1].outcome.best_responses[0]
    assert "another run" in cli(*command, "--steps", 100, code=2).stderr


@pytest.mark.slow
def test_compete(tmp_path):
    (tmp_path / "mine.py").write_text("def make(env):\n    return lambda seen: 9\n")
    policies = [f"--policy={each}" for each in ("match", "@me=mine:make", "random")]
    command = "compete", REPEATED, *policies, "--out", "table"
    assert "0.497" in cli(*command, cwd=tmp_path).stdout
    table = Pairings.read(tmp_path / "table/pairings.json")
    assert len(table.pairings) == 9 and table.pairings[4].outcome.is_exact
    assert "'@me" in (tmp_path / "table/pairings.csv").read_text()
    assert "--overwrite" in cli(*command, cwd=tmp_path, code=2).stderr


def test_importing_the_package_leaves_pettingzoo_alone():
    program = "import sys, gymnasium, pricing_gym; gymnasium.make('RepeatedPricing-v0')"
    subprocess.run(
        [sys.executable, "-c", f"{program}; sys.exit('pettingzoo' in sys.modules)"], check=True
    )


class UndercutsAfterCalm:
    """Cuts its price after six periods at the rival's 12, which random prices never bring."""

    def predict(self, seen, episode_start=None):
        assert np.ndim(seen) == 1
        self.calm = 0 if episode_start.all() else self.calm
        self.calm = self.calm + 1 if round(seen[1] * 14) == 12 or self.calm >= 6 else 0
        return 8 if self.calm >= 6 else 12, None


def test_a_memory_that_only_the_pairing_wakes_is_found():
    env = competition.parallel_env("RepeatedPricing-v0", discounting="agent", discount_factor=0.8)
    outcome = competition.assess([UndercutsAfterCalm(), lambda seen: 12], env, 40)
    assert not outcome.is_exact and "has a memory" in outcome.notes[0]
    assert outcome.best_responses[1] is None and outcome.best_responses[0]
    calm, cut = (env.game.model.profits_at(env.game.actions.grid[[i, 12]]) for i in (12, 8))
    # The count starts in the second period, or in the first if the rival began at 12.
    later = (14 * 0.8**6 + 0.8**5) / 15
    assert outcome.revenues == pytest.approx((calm + later * (cut - calm)) / 0.2, rel=3e-3)


def test_a_simulated_game_is_not_cut_while_its_discount_matters():
    arguments = {"discounting": "agent", "discount_factor": 0.99, "periods": 50}
    env = competition.parallel_env("RepeatedPricing-v0", **arguments)
    outcome = competition.assess(["random", "random"], env, 4000)
    whole = env.game.model.profits[0].mean() / 0.01
    assert abs(outcome.revenues[0] - whole) < 4 * outcome.std_errors[0] < 0.05 * whole


def test_wrappers_that_change_nothing_are_taken_and_others_are_named():
    from pettingzoo.utils import aec_to_parallel, parallel_to_aec, wrappers

    def make():
        return competition.parallel_env("RepeatedPricing-v0", price_grid=5)

    right = competition.assess(["punish_once"] * 2, make())
    for env in (
        wrappers.BaseParallelWrapper(make()),
        parallel_to_aec(make()),
        aec_to_parallel(wrappers.AssertOutOfBoundsWrapper(parallel_to_aec(make()))),
        competition.make_vec_env("RepeatedPricing-v0", 2, price_grid=5),
        gym.wrappers.RecordEpisodeStatistics(gym.make("RepeatedPricing-v0", price_grid=5)),
    ):
        assert competition.assess(["punish_once"] * 2, env) == right

    class Taxed(wrappers.BaseParallelWrapper):
        pass

    for env, name in ((Taxed(make()), "Taxed"), (gym.make("RepeatedPricing-v0", 5), "TimeLimit")):
        with pytest.raises(ValueError, match=f"{name} may change the game"):
            competition.assess(["punish_once"] * 2, env)
