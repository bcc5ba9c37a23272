"""`observation="history"`: the last step alone, which is enough for a seller who remembers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import HIDING, exact, gamma, score, simulate

from pricing_gym import agents, baselines, bound, evaluate, expected_value

STORE = "DecayBalancing-v0"
SETTINGS = [(env_id, {}) for env_id in HIDING] + [
    (STORE, {"discounting": "reward", "actions": "price", "price_range": [1, 9], "inventory": 2}),
    (STORE, {"prior": gamma(0.5, 1e-9), "discount_rate": 50}),
    ("MultiStore-v0", {"inventory": [0, 2], "discounting": "reward"}),
    ("DriftingMarket-v0", {"inventory": 2, "discounting": "reward", "clock": 1}),
]
each_setting = pytest.mark.parametrize(("env_id", "arguments"), SETTINGS, ids=str)


@pytest.mark.slow
@each_setting
def test_every_baseline_scores_what_it_does_on_beliefs(env_id, arguments):
    believed = gym.make(env_id, **arguments)
    env = gym.make(env_id, observation="history", **arguments)
    assert baselines.names(env) == baselines.names(believed) and bound(env) == bound(believed)
    for name in baselines.names(env):
        ours, theirs = score(name, env, 100), score(name, believed, 100)
        assert ours.mean == pytest.approx(theirs.mean, rel=1e-4), name
        assert ours.raw_mean == pytest.approx(theirs.raw_mean, rel=1e-4), name


@each_setting
@pytest.mark.filterwarnings("ignore:.*recommend using a symmetric and normalized space")
def test_it_shows_the_last_step_and_no_more(env_id, arguments):
    env, plain = (gym.make(env_id, observation=kind, **arguments) for kind in ("history", "belief"))
    check_env(env.unwrapped, skip_render_check=True)
    names, actions = env.unwrapped.observation_names, env.unwrapped.problem.actions
    assert all(name.startswith(("stock_", "last_", "time_left", "discount_")) for name in names)
    policy = baselines.make("fixed_price", env)
    for seed in range(20):
        (seen, _), ended = env.reset(seed=seed), False
        plain.reset(seed=seed)
        assert not any(value for name, value in zip(names, seen, strict=True) if "last" in name)
        while not ended:
            action = policy.predict(seen)[0]
            seen, reward, terminated, truncated, info = env.step(action)
            assert plain.step(action)[1:4] == (reward, terminated, truncated)
            assert seen in env.observation_space
            prices, rungs, sales = (
                seen[[kind in name for name in names]] for kind in ("price", "rung", "sales")
            )
            if len(rungs):
                posted = actions.ladder[np.rint(rungs * (actions.choices - 1)).astype(int)]
            else:
                posted = actions.low + prices * (actions.high - actions.low)
            assert posted == pytest.approx(np.ravel(info["price"]), abs=1e-5)
            assert np.array_equal(sales > 0, np.ravel(info["sales"]) > 0)
            ended = terminated or truncated


def test_a_baseline_forgets_at_an_autoreset_and_asks_for_its_state():
    history = {"observation": "history", "prior": gamma(4, 0.1)}
    envs = [gym.make_vec(STORE, 16, **history), gym.make_vec(STORE, 16, prior=history["prior"])]
    policies, state = [baselines.make("greedy", env) for env in envs], None
    seen, believed = (env.reset(seed=0)[0] for env in envs)
    for _ in range(100):
        actions, state = policies[0].predict(seen, state)
        assert actions == pytest.approx(policies[1].predict(believed)[0], abs=1e-5)
        seen, believed = (env.step(actions)[0] for env in envs)
    with pytest.raises(ValueError, match="without `state`"):
        policies[0].predict(seen)
    returns, _ = simulate(policies[0], STORE, 500, **history)
    assert returns == pytest.approx(
        simulate(policies[1], STORE, 500, prior=history["prior"])[0], rel=1e-4
    )


def test_exact_values_and_refusals():
    env = gym.make(STORE, observation="history")
    assert exact("optimal", env) == pytest.approx(bound(env), rel=1e-5)
    with pytest.raises(ValueError, match="reads a history"):
        expected_value(lambda seen: [0.0], env)
    with pytest.raises(
        ValueError, match="made for observation='belief'"
    ):  # Both have four entries.
        evaluate(baselines.make("greedy", gym.make(STORE)), env)
    with pytest.raises(ValueError, match="hides nothing"):
        gym.make("FiniteHorizon-v0", observation="history")
    with pytest.raises(ValueError, match="Did you mean 'history'"):
        gym.make(STORE, observation="histroy")


def test_the_value_agent_rebuilds_its_belief():
    envs = [gym.make(STORE, observation=kind) for kind in ("history", "belief")]
    ours, theirs = (evaluate(agents.ValueAgent(env).learn(1000), env, 200).mean for env in envs)
    assert ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.slow
def test_recurrent_ppo_remembers_and_is_saved_whole(tmp_path):
    env = gym.make(STORE, observation="history")
    agent = agents.train(env, "recurrent_ppo", tmp_path, steps=1000)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".safetensors"}
    seen = np.array([[0.8, 0.3, 0.2, 1], [0.4, 0.9, 0.7, 0]], np.float32)
    first, state = agent.predict(seen, episode_start=True)
    assert (agent.predict(seen, state)[0] != first).all()
    again, _ = agent.predict(seen, state, episode_start=[True, False])
    assert (again == first).ravel().tolist() == [True, False]
    loaded = agents.load(tmp_path)
    assert np.array_equal(loaded.predict(seen, state)[0], agent.predict(seen, state)[0])
    # In a batch from which lanes are dropped, each keeps its own memory.
    alone = evaluate(loaded, env, 30)
    stepwise = evaluate(loaded, gym.Wrapper(env), 30)
    assert stepwise.mean == pytest.approx(alone.mean, rel=1e-5)
