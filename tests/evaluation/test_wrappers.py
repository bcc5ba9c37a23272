"""Other people's agents, through the wrappers that they were trained in."""

import copy
import pickle
import warnings
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import vector
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)
from support import IDS, cli, cli_json, gamma, score, trained

from pricing_gym import agents, baselines, batched, compare, evaluate, expected_value, record
from pricing_gym.agents import make_vec_env
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.market.streams import EVALUATION, derive_seed

SEASON, STORE, SHELF = "FiniteHorizon-v0", "DecayBalancing-v0", "Nonperishable-v0"
SHORT = {"ticks": 6}


def rule(observations):
    """Depends on every entry, so that any mistake in them shows."""
    weights = np.linspace(-0.2, 0.3, observations.shape[-1])
    return (0.4 + 0.3 * np.tanh(observations @ weights))[..., None]


def same(first, second):
    return astuple(first)[:4] == pytest.approx(astuple(second)[:4], rel=1e-6)


class Unknown(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


class Previous(gym.vector.VectorObservationWrapper):
    """Has a memory, though it looks like a plain transformation."""

    last = 0

    def reset(self, **keywords):
        self.last = 0
        return super().reset(**keywords)

    def observations(self, observations):
        shown, self.last = observations - 0.5 * self.last, observations
        return shown


def native(count=5, **keywords):
    return gym.make_vec(SEASON, count, **SHORT, **keywords)


def single():
    return gym.make(SEASON, **SHORT)


def clipped(env):
    return vector.TransformObservation(env, lambda seen: seen.clip(-1, 1))


STACKS = {
    "normalised": lambda: vector.NormalizeReward(clipped(vector.NormalizeObservation(native()))),
    "actions": lambda: vector.RescaleAction(vector.FlattenObservation(native()), **BOUNDS),
    "clipped actions": lambda: vector.ClipAction(vector.RecordEpisodeStatistics(native())),
    "memory": lambda: Previous(native()),
    "same step": lambda: gym.vector.VectorWrapper(native(autoreset_mode="SameStep")),
    "no autoreset": lambda: gym.vector.VectorWrapper(native(autoreset_mode="Disabled")),
    "sync": lambda: gym.vector.SyncVectorEnv(
        [
            lambda: wrappers.TimeLimit(
                wrappers.TimeAwareObservation(wrappers.TimeLimit(single(), 5)), 4
            )
        ]
        * 5
    ),
    "VecNormalize": lambda: VecNormalize(make_vec_env(SEASON, 5, **SHORT)),
    "frames": lambda: VecNormalize(VecFrameStack(make_vec_env(SEASON, 5, **SHORT), 3)),
    "unknown": lambda: Unknown(VecFrameStack(VecNormalize(make_vec_env(SEASON, 5, **SHORT)), 2)),
    "limited": lambda: VecNormalize(DummyVecEnv([lambda: wrappers.TimeLimit(single(), 4)] * 5)),
    "wrapper_class": lambda: make_vec_env(
        SEASON, 5, wrapper_class=wrappers.RescaleAction, wrapper_kwargs=BOUNDS, **SHORT
    ),
}
BOUNDS = {"min_action": np.float32(0), "max_action": np.float32(0.8)}


def range_of(first, count):
    return list(range(first, first + count))


def reset(env, seed):
    if isinstance(env, gym.vector.VectorEnv):
        return env.reset(seed=range_of(seed, env.num_envs))[0]
    env.seed(seed if type(env.unwrapped) is DummyVecEnv else range_of(seed, env.num_envs))
    return env.reset()


def step(env, actions):
    observations, _, *flags, _ = env.step(actions.astype(np.float32))
    ended = np.any(flags, axis=0)
    if env.metadata.get("autoreset_mode") == gym.vector.AutoresetMode.DISABLED and ended.any():
        observations, _ = env.reset(options={"reset_mask": ended})
    return observations, ended


def run_a_while(env, observations, steps):
    seen = []
    for _ in range(steps):
        observations, _ = step(env, rule(observations))
        seen.append(observations)
    return seen


def by_hand(env, first_seed):
    """The money that the innermost environments take, with the statistics frozen by hand."""
    core = env
    while inside := vars(core).get("venv", vars(core).get("env")):
        vars(core).update(training=False, _update_running_mean=False)
        core = inside
    inner = [each.unwrapped for each in core.envs] if hasattr(core, "envs") else [core]
    observations, returns, running = reset(env, first_seed), 0, True
    while np.any(running):
        observations, ended = step(env, rule(observations))
        rewards = np.concatenate([each.lanes.reported.reward for each in inner])
        returns, running = returns + rewards * running, running & ~ended
    return returns


@pytest.mark.parametrize("name", STACKS)
def test_any_stack_is_scored_as_it_runs_and_is_left_as_it_was(name):
    env, twin = STACKS[name](), STACKS[name]()
    seen, _ = (run_a_while(each, reset(each, 1), 11)[-1] for each in (env, twin))
    result = evaluate(batched(rule), env, 13)
    assert same(evaluate(rule, env, 13), result)
    assert data_equivalence(run_a_while(env, seen, 20), run_a_while(twin, seen, 20), exact=True)

    first, result = derive_seed(0, EVALUATION), evaluate(batched(rule), env, 50)
    returns = [by_hand(twin, first + 5 * number) for number in range(10)]
    assert result.raw_mean == pytest.approx(np.mean(returns), rel=1e-6)


@pytest.mark.parametrize("name", ["VecNormalize", "frames", "limited"])
def test_a_models_wide_batch_gives_the_score_of_the_wrappers_themselves(name):
    env = STACKS[name]()
    run_a_while(env, reset(env, 1), 11)
    model, widths = PPO("MlpPolicy", env, seed=0), set()
    model.policy.action_net.weight.data *= 30
    model.policy.action_net.register_forward_hook(lambda _, seen, __: widths.add(len(seen[0])))
    quick = evaluate(model, env, 40)
    assert 40 in widths
    widths.clear()
    slow = evaluate(model, Unknown(env), 40)
    assert astuple(slow)[:4] == pytest.approx(astuple(quick)[:4], rel=1e-4) and widths == {5}


@pytest.mark.parametrize(
    "make",
    [
        lambda factories: SubprocVecEnv(factories, "fork"),
        lambda factories: gym.vector.AsyncVectorEnv(factories, context="fork"),
    ],
)
def test_environments_in_other_processes(make):
    plain = make([lambda: wrappers.RecordEpisodeStatistics(single())] * 2)
    opaque = make([lambda: wrappers.NormalizeObservation(single())] * 2)
    try:
        assert evaluate(batched(rule), plain, 20) == evaluate(batched(rule), single(), 20)
        with pytest.raises(ValueError, match=r"NormalizeObservation.*another process"):
            evaluate(batched(rule), opaque)
    finally:
        plain.close()
        opaque.close()


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_an_unknown_vector_wrapper_changes_no_score(env_id, mode):
    wrapped = gym.vector.VectorWrapper(gym.make_vec(env_id, 7, autoreset_mode=mode))
    assert same(score("random", wrapped, 12), score("random", gym.make(env_id), 12))


def test_someone_elses_vector_environment():
    def lean(seen):
        return (seen[..., 2] > 0).astype(int)

    envs = vector.NormalizeReward(gym.make_vec("CartPole-v1", 3, "sync"))
    assert evaluate(batched(lean), envs, 10) == evaluate(lean, gym.make("CartPole-v1"), 10)
    with pytest.raises(ValueError, match="vectorization_mode='sync'"):
        evaluate(batched(lean), gym.make_vec("CartPole-v1", 3))


def test_running_statistics_are_frozen_and_new_ones_are_refused():
    for env in (wrappers.NormalizeObservation(single()), vector.NormalizeObservation(native())):
        for seed in range(4):
            with pytest.raises(ValueError, match="next to no data"):
                evaluate(rule, env, 50)
            env.reset(seed=seed)
        for _ in range(3):
            env.step(np.full(env.action_space.shape, 0.5))
        mean, spread, count = env.obs_rms.mean, np.sqrt(env.obs_rms.var + 1e-8), env.obs_rms.count
        by_hand = evaluate(lambda seen, m=mean, s=spread: rule((seen - m) / s), single(), 50)
        assert same(evaluate(rule, env, 50), by_hand)
        assert env.obs_rms.count == count and "update" not in vars(env.obs_rms)


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("ppo"), VecNormalize(make_vec_env(SHELF, 16, seed=0))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=2, learning_rate=3e-3, seed=0).learn(2000)
    model.save(folder / "model.zip")
    env.save(folder / "statistics.pkl")
    return model, env, folder


def test_a_model_brings_its_vec_normalize(normalised):
    model, env, _ = normalised
    bare, count = gym.make(SHELF), env.obs_rms.count
    by_hand = batched(lambda seen: model.predict(env.normalize_obs(seen), deterministic=True)[0])
    right = evaluate(by_hand, bare, 200)
    assert evaluate(model, bare, 200) == evaluate(model, env, 200)
    assert same(evaluate(model, env, 200), right)
    assert expected_value(model, gym.make(SHELF)) == expected_value(by_hand, bare)
    assert not same(evaluate(model.policy, bare, 200), right) and env.obs_rms.count == count
    with pytest.raises(ValueError, match="other statistics"):
        evaluate(model, VecNormalize(make_vec_env(SHELF)), 20)


FACTORY = """
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

def load(env):
    return PPO.load("model.zip", VecNormalize.load("statistics.pkl", DummyVecEnv([lambda: env])))
"""


@pytest.mark.slow
def test_a_zip_without_its_statistics_is_refused(normalised):
    model, env, folder = normalised
    (folder / "mine.py").write_text(FACTORY)
    policies = "--policy", "model.zip", "--policy", "mine:load"
    answer = cli_json(
        "leaderboard", SHELF, *policies, "--episodes", 50, "--workers", 2, cwd=folder, code=1
    )
    assert "VecNormalize" in answer["failures"][0]["error"]
    (row,) = (row for row in answer["results"] if row["policy"] == "mine:load")
    assert row["mean"] == pytest.approx(evaluate(model, env, 50).mean)
    command = "show", SHELF, "--policy", "model.zip", "--out", "picture.png"
    assert "VecNormalize" in cli(*command, cwd=folder, code=2).stderr


@pytest.mark.parametrize("kind", [PPO, SAC])
@pytest.mark.parametrize("norm_obs", [None, False, True])
def test_only_a_zip_that_lacks_statistics_is_refused(kind, norm_obs, tmp_path):
    env = make_vec_env(SEASON, seed=0)
    env = env if norm_obs is None else VecNormalize(env, norm_obs=norm_obs)
    small = {"n_steps": 64, "n_epochs": 1} if kind is PPO else {"buffer_size": 99}
    kind("MlpPolicy", env, seed=0, **small).learn(64).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="VecNormalize") if norm_obs else warnings.catch_warnings():
        evaluate(agents.load(tmp_path / "model.zip"), gym.make(SEASON), 5)


def test_a_model_that_meets_other_wrappers_or_prices_is_refused(tmp_path):
    def doubled(env):
        return wrappers.TransformObservation(env, lambda seen: 2 * seen, None)

    def halved(env):
        return wrappers.TransformAction(env, lambda action: action / 2, None)

    for trained_on, scored_on, message in [
        (wrappers.NormalizeObservation(single()), single(), "made for observations in"),
        (doubled(single()), single(), "trained through TransformObservation"),
        (halved(single()), single(), "trained through TransformAction"),
        (
            VecNormalize(make_vec_env(SEASON, wrapper_class=doubled)),
            doubled(single()),
            "VecNormalize",
        ),
        (single(), STACKS["VecNormalize"](), "other statistics"),
        (gym.make(SEASON, price_range=[1, 2]), gym.make(SEASON), r"price_range=\[1.0, 2.0\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            evaluate(PPO("MlpPolicy", trained_on), scored_on, 5)
    PPO("MlpPolicy", wrappers.NormalizeObservation(single())).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="wrappers that it was trained through"):
        evaluate(agents.load(tmp_path / "model.zip"), single(), 5)


def test_an_agent_on_other_arguments_has_a_note_and_on_other_prices_needs_a_test_env(tmp_path):
    narrow = gym.make(SEASON, price_range=[1, 2], **SHORT)
    agent = agents.train(narrow, "actor_critic", tmp_path / "run", steps=300, test_env=single())
    with pytest.raises(ValueError, match="actions mean other prices"):
        evaluate(agent, single(), 50)
    larger = gym.make(SEASON, price_range=[1, 2], inventory=9, **SHORT)
    with pytest.warns(UserWarning, match="trained with another inventory"):
        record(agent, larger, name="mine", out=tmp_path / "row", episodes=50)
    (stored,) = read_results([tmp_path / "row"])
    assert "another inventory" in stored.notes[0]


def test_a_recurrent_policy_keeps_its_memory_on_every_path():
    model = RecurrentPPO("MlpLstmPolicy", single(), seed=0, policy_kwargs={"lstm_hidden_size": 4})
    model.policy.action_net.weight.data *= 100
    scores = [
        evaluate(model, env, 7) for env in (single(), Unknown(make_vec_env(SEASON, 3, **SHORT)))
    ]
    assert astuple(scores[0])[:4] == pytest.approx(astuple(scores[1])[:4], rel=1e-4)


class Meddling(gym.Wrapper):
    def __init__(self, how):
        super().__init__(single())
        self.how = how

    def reset(self, *, seed=None, options=None):
        if self.how == "replace":
            self.env = single()
        return self.env.reset(seed=3 if self.how == "seed" else seed)

    def step(self, action):
        if self.how == "restock":
            self.unwrapped.lanes.rows.public.stock[:] = 5
        outcome = self.env.step(action)
        if self.how == "restart" and outcome[4]["sales"]:
            self.env.reset()
        return outcome


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("replace", "replaced the environment.*tasks"),
        ("seed", "replaces the seed"),
        ("restock", "state was changed"),
        ("restart", "within an episode"),
    ],
)
def test_a_wrapper_that_meddles_is_refused(how, message):
    for env in (Meddling(how), DummyVecEnv([lambda: Meddling(how)] * 2)):
        with pytest.raises(ValueError, match=message):
            evaluate(batched(lambda seen: -np.ones(len(seen))), env, 20)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_policy_may_not_look_ahead_on_a_copy_but_may_start_one_anew(duplicate):
    env = gym.Wrapper(single())

    def planner(seen, resets=False):
        twin = duplicate(env)
        if resets:
            twin.reset(seed=0)
        while not twin.step([-0.5])[2]:  # Its sales would show in the score.
            pass
        return rule(seen)

    with pytest.raises(ValueError, match="looks ahead on a copy"):
        evaluate(planner, env, 4)
    assert evaluate(lambda seen: planner(seen, True), env, 4) == evaluate(rule, env, 4)


@pytest.mark.parametrize("name", ["normalised", "clipped actions", "memory", "frames", "unknown"])
def test_our_policies_get_the_observations_that_they_were_made_for(name):
    env, bare = STACKS[name](), single()
    run_a_while(env, reset(env, 1), 11)
    baseline = baselines.make("run_out_rate", env)
    gain = compare(baseline, batched(rule), env, 15)
    assert gain.mean == pytest.approx(
        compare(baseline, batched(rule), bare, 15, other_env=env).mean
    )
    expected = evaluate(baseline, bare, 15).mean - evaluate(batched(rule), env, 15).mean
    assert gain.mean == pytest.approx(expected)


def test_a_baseline_keeps_a_time_limit_and_goes_through_every_action_wrapper():
    env = wrappers.FrameStackObservation(wrappers.TimeLimit(single(), 3), 2)
    assert same(*(score("random", each, 15) for each in (gym.Wrapper(env), env.env)))
    assert score("random", env, 15) == score("random", env.env, 15) != score("random", single(), 15)
    capped = wrappers.TransformAction(single(), lambda action: np.minimum(action, 0), None)
    optimal = baselines.make("optimal", capped)
    by_hand = evaluate(lambda seen: np.minimum(optimal.predict(seen)[0], 0), single(), 50)
    assert same(evaluate(optimal, wrappers.ClipAction(capped), 50), by_hand)
    with pytest.raises(ValueError, match="a wrapper expects actions in"):
        evaluate(optimal, STACKS["actions"]())
    with pytest.raises(ValueError, match="same arguments"):
        compare(rule, rule, single(), other_env=gym.make(SEASON, inventory=3))


@pytest.mark.parametrize(
    ("arguments", "name"),
    [({"prior": gamma(2, 1)}, "prior"), ({"price_range": [0, 4]}, "price_range")],
)
def test_a_baseline_that_was_made_for_other_arguments_is_refused(arguments, name):
    policy = baselines.make("certainty_equivalent", gym.make(STORE, **arguments))
    for call in (lambda env: evaluate(policy, env, 5), lambda env: expected_value(policy, env)):
        with pytest.raises(ValueError, match=f"made for another {name};"):
            call(gym.make(STORE))
    evaluate(policy, gym.make(STORE, clock=9, **arguments), 5)


def test_a_stochastic_policy_is_scored_as_such():
    env, agent = gym.make(SEASON), trained(SEASON, "ppo", 300)
    before = torch.get_rng_state(), np.random.get_state()[1].copy()
    sampled = evaluate(agent, env, 4000, deterministic=False)
    assert torch.equal(before[0], torch.get_rng_state())
    assert np.array_equal(before[1], np.random.get_state()[1])
    assert sampled == evaluate(agent, env, 4000, deterministic=False)
    spread, generator = agent.network.log_std.exp().item(), np.random.default_rng(0)
    noisy = batched(lambda seen: generator.normal(agent.predict(seen)[0], spread))
    gap = compare(noisy, agent, env, 4000)
    assert abs(sampled.mean - evaluate(agent, env, 4000).mean - gap.mean) < 6 * gap.std_error
    assert abs(gap.mean) > 12 * gap.std_error


def test_a_batched_function_may_return_tensors_and_must_answer_every_row():
    weight = torch.tensor([0.1, 0.4], requires_grad=True)
    with_torch = evaluate(batched(lambda seen: torch.as_tensor(seen) @ weight), single(), 20)
    assert same(with_torch, evaluate(lambda seen: seen @ [0.1, 0.4], single(), 20))
    with pytest.raises(ValueError, match="an action for each of its 20"):
        evaluate(batched(lambda seen: [0.3]), native(20), 200)
