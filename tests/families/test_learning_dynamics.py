"""The discounted environments themselves, by plain simulation."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import DEMANDS, THREE_SEGMENTS, exact, gamma, points, score, simulate, standard_error

from pricing_gym import baselines, evaluate, expected_value

CHANCES = {
    "exponential": math.exp(-0.6),
    "linear": 0.4,
    "quadratic": 0.4**0.5,
    "logit": 2 / (1 + math.exp(0.6)),
    "isoelastic": 1.6**-3,
    "weibull": math.exp(-(0.6**2.5)),
}
DRAWS = np.random.default_rng(0)
PRIORS = {
    "gamma": (gamma(2, 0.4), DRAWS.gamma(2, 2.5, 10**6)),
    "mixture": (
        gamma([1, 9], [1, 1]) | {"weights": [0.3, 0.7]},
        DRAWS.gamma(DRAWS.choice([1, 9], 10**6, p=[0.3, 0.7])),
    ),
    "points": (points([1, 12], [0.6, 0.4]), np.repeat([1, 12], [6, 4])),
}

STORE, STOPPING = "DecayBalancing-v0", "NonperishableStopping-v0"


@pytest.mark.slow
@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize("kind", PRIORS)
def test_plain_returns_match_closed_form_and_solver(demand, kind):
    prior, rates = PRIORS[kind]
    arguments = {"demand": demand, "prior": prior, "discount_rate": 0.8, "inventory": 3}
    env, price = gym.make(STORE, **arguments), 1.6 if demand["kind"] == "isoelastic" else 0.6
    flow = rates * CHANCES[demand["kind"]]
    closed_form = np.mean(price * flow / 0.8 * (1 - (flow / (0.8 + flow)) ** 3))
    assert exact("fixed_price", env, price=price) == pytest.approx(closed_form, rel=2e-3)
    returns, _ = simulate(
        baselines.make("fixed_price", env, price=price), STORE, 20_000, **arguments
    )
    assert abs(returns.mean() - closed_form) < 4 * standard_error(returns)
    returns, _ = simulate(
        baselines.make("certainty_equivalent", env), STORE, 20_000, seed=10**6, **arguments
    )
    assert abs(returns.mean() - exact("certainty_equivalent", env)) < 4 * standard_error(returns)


@pytest.mark.parametrize("kind", ["diffuse", *PRIORS])
def test_the_belief_is_calibrated_and_step_lengths_add_nothing(kind):
    prior = gamma(0.3, 0.05) if kind == "diffuse" else PRIORS[kind][0]
    env = gym.make_vec(STORE, 40_000, prior=prior, discount_rate=1, inventory=20)
    env.reset(seed=0)
    running, times = np.ones(env.num_envs, bool), []
    actions = np.full((env.num_envs, 1), -0.7)
    for _ in range(5):
        seen, _, terminated, _, info = env.step(actions)
        running &= ~terminated
        times.append(info["time"])
    rates, waiting = np.zeros(env.num_envs), running.copy()
    while waiting.any():
        _, _, terminated, _, info = env.step(actions)
        rates[waiting & terminated] = info.get("arrival_rate", rates)[waiting & terminated]
        waiting &= ~terminated
    mean, uncertainty = np.exp(5 * seen[running, 2].astype(float)), seen[running, 3]
    errors = (rates[running] - mean) / mean
    steps = np.diff([0 * times[0], *times], axis=0)[:, running]
    for signal in (1, np.log(mean), *(stats.zscore(stats.rankdata(step)) for step in steps)):
        assert abs(np.mean(errors * signal)) < 4 * standard_error(errors * signal)
    excess = errors**2 * (1 - uncertainty) - uncertainty
    assert abs(excess.mean()) < 4 * standard_error(excess)


SETTINGS = {
    "store": (STORE, {"prior": gamma(1, 0.1)}),
    "nonperishable": ("Nonperishable-v0", {}),
    "stopping": (STOPPING, {}),
    "payments": (
        STOPPING,
        {
            "prior": gamma(1.5, 0.1),
            "terminal_reward": 2,
            "terminal_slope": 0.1,
            "salvage": 0.1,
            "inventory": 4,
        },
    ),
    "versions": ("ProductVersioning-v0", {"inventory": 4}),
    "pooled chain": (
        "MultiStore-v0",
        {
            "inventory": [1, 3],
            "routing": [[0.3, 0.3], [0.7, 0.7]],
            "priors": [gamma(1, 0.2), gamma(0.5, 0.2)],
        },
    ),
    "two segments": (
        "MultiStore-v0",
        {"inventory": [1, 2], "priors": [gamma(1, 0.2), gamma(0.5, 0.02)]},
    ),
    "chain": (
        "MultiStore-v0",
        THREE_SEGMENTS | {"priors": [gamma(1, 0.2), gamma(0.5, 0.02), gamma(2, 1)]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("discounting", ["termination", "reward"])
@pytest.mark.parametrize("setting", SETTINGS)
def test_scores_match_plain_returns(setting, discounting):
    env_id, arguments = SETTINGS[setting]
    env = gym.make(env_id, discounting=discounting, clock=2, **arguments)
    for name in baselines.names(env):
        result = score(name, env, 12_000 if discounting == "termination" else 3000)
        assert abs(result.mean - result.raw_mean) < 4 * math.hypot(
            result.std_error, result.raw_std_error
        ), name
        assert result.mean < result.reference + 4 * result.std_error, name


@pytest.mark.slow
@pytest.mark.parametrize("setting", sorted(set(SETTINGS) - {"chain"}))
def test_scores_approach_exact_values_as_the_clock_speeds_up(setting):
    env_id, arguments = SETTINGS[setting]
    env = gym.make(env_id, clock=300, **arguments)
    for name in set(baselines.names(env)) - {"thompson", "random", "asymptotic"}:
        policy = baselines.make(name, env)
        result, value = evaluate(policy, env, 400), expected_value(policy, env)
        # A heuristic that stops at the wrong belief gains or loses in proportion to the step.
        assert (
            abs(result.mean - value)
            < 4 * result.std_error
            + 1 / 300 * value * (name in ("myopic", "lower_bound", "upper_bound", "hybrid"))
            + 2e-4 * value
        ), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *(
            (env_id, {})
            for env_id in (
                STORE,
                "Nonperishable-v0",
                STOPPING,
                "ProductVersioning-v0",
                "FiniteHorizon-v0",
            )
        ),
        ("MultiStore-v0", {"routing": [[0.5, 0.5]] * 2}),
        ("MultiStore-v0", {}),
    ],
)
def test_holding_prices_costs_under_a_quarter_percent(env_id, arguments):
    result = score("optimal", gym.make(env_id, **arguments), 10_000)
    assert 0 < 1 - result.fraction < 0.0025 - 3 * result.std_error / result.reference


def test_holding_prices_can_cost_more_away_from_the_defaults():
    assert score("optimal", gym.make("FiniteHorizon-v0", ticks=2)).fraction == pytest.approx(
        0.991, abs=1e-3
    )


def test_a_stop_pays_at_once_and_the_random_end_pays_nothing():
    env = gym.make(
        STOPPING,
        terminal_reward=2,
        terminal_slope=0.5,
        salvage=0.25,
        actions="discrete",
        demand={"kind": "linear"},
    )
    env.reset(seed=0)
    _, reward, terminated, _, info = env.step(21)
    assert (reward, terminated, info["time"]) == (2 + 0.5 * info["arrival_rate"] + 2.5, True, 0)
    env.reset(seed=0)
    terminated = False
    while not terminated:
        _, reward, terminated, _, _ = env.step(20)
        assert reward == 0


def test_discounted_rewards_truncate():
    env = gym.make(STORE, discounting="reward", demand={"kind": "linear"})
    env.reset(seed=0)
    truncated = False
    while not truncated:
        seen, _, terminated, truncated, info = env.step([1.0])
        assert not terminated
        assert seen[-1] == pytest.approx(math.exp(-info["time"] / math.e), rel=1e-6)
    assert seen[-1] < 1e-6


def test_scaled_actions_are_clipped():
    env = gym.make(STORE, price_range=[1, 3], clock=1000)
    env.reset(seed=0)
    assert [env.step([action])[4]["price"] for action in (-7, -1, 0, 1, 7)] == [1, 1, 2, 3, 3]
