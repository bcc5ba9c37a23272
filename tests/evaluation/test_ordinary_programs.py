"""Programs that a clever scorer gets wrong. Each gets its own loop's score, or a refusal."""

import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.vec_env import DummyVecEnv

from pricing_gym import batched, compare, evaluate, expected_value, record, trace
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.market.streams import EVALUATION, derive_seed

SEASON, MARKDOWN, GAME = "FiniteHorizon-v0", "Markdown-v0", "CompetingSeason-v0"


def by_hand(env, act, episodes, start=lambda: None):
    """The mean return of the loop that anyone would write, on the markets that scoring uses."""
    total = 0.0
    for episode in range(episodes):
        seen, done = env.reset(seed=derive_seed(0, EVALUATION) + episode)[0], False
        start()
        while not done:
            seen, reward, terminated, truncated, _ = env.step(act(seen))
            total, done = total + reward, terminated or truncated
    return total / episodes


def assert_loops_score(found, *loop, **keywords):
    assert found.raw_mean == pytest.approx(by_hand(*loop, found.episodes, **keywords))


def test_a_mean_that_each_episode_clears_is_not_frozen():
    class Mean:
        def __init__(self):
            self.mean, self.count = 0.0, 0

        def update(self, value):
            self.count += 1
            self.mean += (value - self.mean) / self.count

    class ShowsMeanSales(gym.Wrapper):
        def step(self, action):
            seen, *outcome, info = self.env.step(action)
            self.sales.update(info["sales"])
            seen[2] = self.sales.mean
            if outcome[1]:
                self.sales.__init__()
            return seen, *outcome, info

    env = ShowsMeanSales(gym.make(MARKDOWN))
    env.sales = Mean()

    def rule(seen):
        return 1 if seen[1] > 0.85 or seen[2] > 8 else 4

    assert_loops_score(evaluate(rule, env, 100), env, rule)


def test_a_predict_that_was_written_for_a_batch_of_one_gets_those():
    class Agent:
        def predict(self, seen):
            stock, time_left = seen[0]
            return np.full((len(seen), 1), 0.45 + 0.6 * (time_left - stock)), None

    env = gym.make(SEASON, ticks=9)
    assert_loops_score(evaluate(Agent(), env, 50), env, lambda s: Agent().predict(s[None])[0][0])


def test_a_predict_that_was_written_for_one_observation_gets_that():
    class Agent:
        def predict(self, seen):
            return np.array([-0.9 + 0.6 * seen[2:].sum()]), None

    env = gym.make(GAME)
    for scored in (env, gym.make_vec(GAME, 4)):
        assert_loops_score(evaluate(Agent(), scored, 50), env, lambda s: Agent().predict(s)[0])


def test_a_policy_is_called_for_the_scored_steps_and_no_others():
    class Calendar:
        week = 0

        def predict(self, seen):
            rung, self.week = self.week // 2, (self.week + 1) % 10
            return rung, None

    env, twin = gym.make(MARKDOWN, inventory=1500), Calendar()
    assert_loops_score(evaluate(Calendar(), env, 50), env, lambda seen: twin.predict(seen)[0])


class MarksDownAfterSlowWeeks:
    def reset(self):
        self.rung = 0

    def __call__(self, seen):
        self.rung = min(self.rung + (seen[1] < 1 and seen[3] < 0.08), 4)
        return self.rung


def test_a_policys_reset_is_called_before_each_episode():
    env, policy = gym.make(MARKDOWN), MarksDownAfterSlowWeeks()
    assert_loops_score(evaluate(policy, env, 100), env, policy, start=policy.reset)
    with pytest.raises(ValueError, match="memory"):
        expected_value(policy, env)


def test_a_predict_whose_state_or_keyword_would_be_lost_is_refused_by_name():
    class Hidden:
        def predict(self, seen, hidden=None):
            return 0, (hidden or 0) + 1

    class NearMiss:
        def predict(self, seen, state=None, episode_starts=None):
            return 0, None

    class ResetsRows:
        def __call__(self, seen):
            return 0

        def reset(self, rows):
            pass

    for policy, message in [
        (Hidden(), "no argument named state"),
        (NearMiss(), "episode_starts would never be passed; name it episode_start"),
        (ResetsRows(), "reset is called before each episode"),
    ]:
        with pytest.raises(ValueError, match=message):
            evaluate(policy, gym.make(MARKDOWN))


def test_a_batched_policy_may_read_a_wrapper():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(SEASON, ticks=20))

    def rule(seen):
        return [0.85 if env.episode_returns == 0 else 0.2]

    assert_loops_score(evaluate(batched(lambda seen: [rule(seen)]), env, 50), env, rule)


class LateCoin:
    """Draws a clearance price when the clearance starts: one for all rows of a batch."""

    def predict(self, seen, state=None):
        is_late = seen[..., 1:] < 0.5
        if state is None and is_late.any():
            state = np.random.choice([-0.5, 0.5])
        return np.where(is_late, state or 0.0, 0.5), state


class SharedShift(gym.vector.VectorWrapper):
    def reset(self, **keywords):
        self.shift = np.random.normal(0, 0.3)
        return self.env.reset(**keywords)

    def step(self, actions):
        return self.env.step(actions + self.shift)


def flat(action):
    return batched(lambda seen: np.full((len(seen), 1), action))


def season(*lanes):
    return gym.make_vec(SEASON, *lanes, ticks=4) if lanes else gym.make(SEASON, ticks=4)


@pytest.mark.parametrize(
    ("policy", "make"),
    [
        (LateCoin(), season),
        (LateCoin(), lambda: season(500)),
        (batched(LateCoin()), season),
        (batched(lambda seen: np.full(len(seen), np.random.normal(0.3, 0.4))), season),
        (flat(0.3), lambda: SharedShift(season(500))),
    ],
)
def test_the_error_bar_allows_for_noise_that_episodes_share(policy, make):
    scores = [evaluate(policy, make(), 300, seed) for seed in range(30)]
    spread = np.std([each.mean for each in scores], ddof=1)
    assert 0.55 < spread / np.mean([each.std_error for each in scores]) < 1.45


def test_shared_noise_is_noted_and_stays_in_a_rows_interval_and_in_a_difference(tmp_path):
    env = SharedShift(season(100))
    (found,) = record(flat(0.3), env, name="mine", out=tmp_path, episodes=1000)
    record(flat(0.3), env, name="mine", out=tmp_path, episodes=1000, seed=1)
    (row,) = rank(read_results([tmp_path]))[0].rows
    assert "not independent" in row.first.notes[0] and "not independent" in str(found)
    assert row.std_error > 0.4 * found.std_error
    gain = compare(flat(0.3), flat(0.3), env, 1000, other_env=season())
    assert gain.std_error == pytest.approx(found.std_error, rel=0.2)


def test_the_error_bar_of_a_policy_that_drifts_comes_from_blocks():
    class Learner:
        action = -0.8

        def __call__(self, seen):
            self.action += 1e-3 * (0.3 - self.action)
            return [self.action]

    drifting, steady = (evaluate(each, season(), 400) for each in (Learner(), lambda _: [0.0]))
    assert "drifts" in drifting.notes[0] and not steady.notes
    assert drifting.std_error > 4 * steady.std_error


def test_an_error_bar_is_not_zero_because_nothing_happened_to_sell():
    env = gym.make(GAME, actions="discrete", quality=[1, 5], price_range=[0, 12])
    policy = batched(lambda seen: np.full(len(seen), 18))
    for episodes in (20, 2000):
        found = evaluate(policy, env, episodes)
        assert abs(found.mean - expected_value(policy, env)) < 3 * found.std_error


def test_giving_the_stock_away_earns_nothing_where_sales_are_very_rare():
    arguments = {"inventory": 2, "quality": [40, 77], "scale": 0.5, "periods": 3}
    arguments |= {"arrival_probability": 0.01, "actions": "discrete", "price_range": [0, 30]}
    env = gym.make(GAME, rivals=batched(lambda seen: np.full(len(seen), 20)), **arguments)
    found = evaluate(batched(lambda seen: np.full(len(seen), 0)), env)
    assert abs(found.fraction) < 0.05 and found.episodes == 32_000 and found.notes


def test_actions_that_all_lie_outside_the_box_are_refused():
    for call in (evaluate, expected_value, trace):
        with pytest.raises(ValueError, match="pass actions='price'"):
            call(flat(1.5), season())
    with pytest.raises(ValueError, match="all lie outside"):
        evaluate(flat(-5), gym.make(SEASON, actions="price"))
    with pytest.raises(ValueError, match="all lie outside"):
        gym.make(GAME, rivals=flat(3))
    clipped = gym.wrappers.ClipAction(season())
    assert evaluate(flat(-1.5), clipped, 50).mean == evaluate(flat(-1), season(), 50).mean


class WarmUp(gym.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        seen, *_, info = self.env.step(0)
        return seen, info


def test_a_warm_up_step_in_reset_is_scored_in_every_kind_of_environment():
    def make():
        return WarmUp(gym.make(MARKDOWN, inventory=1500))

    policy = batched(lambda seen: np.full(len(seen), 3))
    right = evaluate(lambda seen: 0 if seen[1] == 1 else 3, make().env, 60)
    modes = "NextStep", "SameStep", "Disabled"
    vectors = [gym.vector.SyncVectorEnv([make] * 4, autoreset_mode=mode) for mode in modes]
    for env in (make(), DummyVecEnv([make] * 4), *vectors):
        found = evaluate(policy, env, 60)
        assert (found.mean, found.raw_mean) == pytest.approx((right.mean, right.raw_mean))


def test_threads_that_share_an_environment_get_the_serial_scores():
    env = gym.make(MARKDOWN)

    def noisy(number):
        policy = lambda seen: np.random.randint(number + 1, size=seen.shape[:-1])  # noqa: E731
        return evaluate(batched(policy) if number % 2 else policy, env, 200)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(noisy, range(4))) == list(map(noisy, range(4)))


def test_statistics_in_torch_buffers_are_put_back():
    class Counts(gym.vector.VectorObservationWrapper):
        def observations(self, seen):
            self.norm(torch.as_tensor(seen))
            return seen

    envs = Counts(season(8))
    envs.norm = torch.nn.BatchNorm1d(2)
    evaluate(flat(0.3), envs, 80)
    assert not envs.norm.running_mean.any() and envs.norm.num_batches_tracked == 0


def test_another_threads_network_keeps_its_mode():
    norm, modes = torch.nn.BatchNorm1d(2), []

    def train_meanwhile(seen):
        thread = threading.Thread(
            target=lambda: (norm(torch.ones(8, 2)), modes.append(norm.training))
        )
        thread.start()
        thread.join()
        return [0.3]

    evaluate(train_meanwhile, season(), 2)
    assert modes and all(modes)
