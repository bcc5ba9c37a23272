import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import special
from support import (
    DEMANDS,
    at_each_instant,
    exact,
    first_action,
    floats,
    reference_rows,
    row_id,
    score,
    simulate,
    standard_error,
)

from pricing_gym import baselines, bound, evaluate
from pricing_gym.papers.unknown_demand import regret_slopes

SEASON, UNKNOWN = "FiniteHorizon-v0", "UnknownDemand-v0"
NAMES = {
    "fp": "fluid_price",
    "ofp": "fixed_price",
    "rr": "run_out_rate",
    "ra": "revenue_approximation",
    "fixed": "fixed_price",
}
NAMES |= {"algorithm1": "nonparametric", "algorithm2": "parametric", "algorithm3": "multistage"}


def curve(kind, a, b):
    return {
        "arrival_rate": a / 2 if kind == "logit" else a,
        "demand": {"kind": kind, "scale": a / b if kind == "linear" else 1 / b},
    }


EXPONENTIAL, LINEAR, LOGIT = (
    curve("exponential", math.e, 1),
    curve("linear", 2, 1),
    curve("logit", 4.591121476669, 1.278464542761),
)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference_rows("finite_horizon.csv"), ids=row_id)
def test_finite_horizon(row):
    sizes = {
        key: int(row[key]) if row[key] else None for key in ("inventory", "horizon", "periods")
    }
    env = gym.make(SEASON, **sizes, **curve(row["demand"], float(row["a"]), float(row["b"])))
    assert exact(NAMES.get(row["policy"], row["policy"]), env) == pytest.approx(
        float(row["value"]), rel=1e-5
    )
    if row["policy"] == "optimal":
        assert bound(env) == pytest.approx(float(row["value"]), rel=1e-5)
        assert bound(env) < bound(env, "fluid")


@pytest.mark.parametrize(("units", "horizon"), [(1, 1e-3), (7, 3), (1000, 1100), (1000, 1e7)])
def test_closed_forms(units, horizon):
    counts = np.arange(units + 1)
    value = special.logsumexp(counts * math.log(horizon) - special.gammaln(counts + 1))
    assert bound(
        gym.make(SEASON, inventory=units, horizon=horizon, **EXPONENTIAL)
    ) == pytest.approx(value, rel=2e-5)
    assert bound(gym.make(SEASON, inventory=1, horizon=horizon)) == pytest.approx(
        4 * horizon / (2 * horizon + 4), rel=1e-6
    )


@pytest.mark.parametrize("demand", DEMANDS, ids=str)
def test_identities(demand):
    env = gym.make(SEASON, periods=1, demand=demand)
    assert bound(env) == pytest.approx(exact("fixed_price", env), rel=1e-9)
    assert exact("run_out_rate", env) == pytest.approx(exact("fluid_price", env), rel=1e-9)
    env = gym.make(SEASON, inventory=1, demand=demand)
    assert exact("revenue_approximation", env) == pytest.approx(bound(env), rel=1e-8)
    assert bound(gym.make(SEASON, periods=2000, demand=demand)) == pytest.approx(
        bound(gym.make(SEASON, demand=demand)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "prices", "held"),
    [
        (EXPONENTIAL, (1.6931, 1.7425, 1.7982, 1.8300), (7.2967, 7.2952, 7.1513)),
        (LINEAR, (1.5, 1.4193, 1.4799, 1.4775), (6.4847, 6.4841, 6.4315)),
        (LOGIT, (1.6441, 1.6439, 1.7073, 1.7279), (7.0723, 7.0714, 6.9708)),
    ],
)
def test_first_prices_and_held_values(arguments, prices, held):
    env = gym.make(SEASON, actions="price", **arguments)
    ours = [
        first_action(name, env)[0]
        for name in ("fluid_price", "fixed_price", "revenue_approximation", "optimal")
    ]
    assert ours == pytest.approx(prices, abs=5.1e-5)
    for name, value in zip(("optimal", "revenue_approximation", "run_out_rate"), held, strict=True):
        result = evaluate(at_each_instant(name, env), env)
        assert abs(result.mean - value) < 4 * result.std_error + 5e-5


@pytest.mark.slow
@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize("periods", [None, 3])
def test_plain_returns_match(demand, periods):
    env = gym.make(SEASON, demand=demand, periods=periods)
    for name in ("optimal", "fluid_price"):
        returns, last = simulate(
            baselines.make(name, env), SEASON, 30_000, demand=demand, periods=periods
        )
        assert abs(returns.mean() - exact(name, env)) < 4 * standard_error(returns)
        assert last["time"].max() == pytest.approx(10)
    result = score("random", env, 10_000)
    assert abs(result.mean - result.raw_mean) < 4 * math.hypot(
        result.std_error, result.raw_std_error
    )


@pytest.mark.parametrize(("arguments", "printed"), [(EXPONENTIAL, 21.1132), (LINEAR, 15.1982)])
def test_simulation_sides_with_us_on_the_disputed_cells(arguments, printed):
    arguments = arguments | {"inventory": 10, "horizon": 40, "periods": 10}
    env = gym.make(SEASON, **arguments)
    returns, _ = simulate(baselines.make("run_out_rate", env), SEASON, 50_000, **arguments)
    assert (
        abs(returns.mean() - exact("run_out_rate", env))
        < 4 * standard_error(returns)
        < abs(returns.mean() - printed)
    )


@pytest.mark.parametrize("env_id", [SEASON, UNKNOWN])
def test_the_deadline_terminates_and_is_seen_coming(env_id):
    env = gym.make(env_id, periods=4, price_range=[1.9999, 200])
    env.reset(seed=0)
    steps, entry = (
        [env.step([1]) for _ in range(4)],
        env.unwrapped.observation_names.index("time_left"),
    )
    assert [(seen[entry], *flags) for seen, _, *flags, _ in steps] == [
        (0.75, False, False),
        (0.5, False, False),
        (0.25, False, False),
        (0, True, False),
    ]


def regrets(policy, episodes, **arguments):
    returns, last = simulate(policy, UNKNOWN, episodes, **arguments)
    return 1 - returns / last["bound"]


class Clairvoyant:
    """No baseline: it is handed each episode's curve, from an earlier run on the same seeds."""

    def __init__(self, episodes, arguments):
        _, last = simulate(
            baselines.make("random", gym.make(UNKNOWN, **arguments)), UNKNOWN, episodes, **arguments
        )
        prices = np.clip(np.maximum(1, np.log(last["intercept"] / 10)) / last["sensitivity"], 1, 9)
        self.actions = (prices[:, None] - 5) / 4

    def predict(self, observations, state):
        return self.actions, None


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", [row for row in reference_rows("unknown_demand.csv") if row["periods"]], ids=row_id
)
def test_unknown_demand(row):
    ranges = {
        key: [float(row[f"{name}_low"]), float(row[f"{name}_high"])]
        for key, name in (("intercept", "a"), ("sensitivity", "b"))
    }
    arguments = {
        "market_size": int(row["n"]),
        "periods": int(row["periods"]),
        "curves": {"kind": row["demand"], **ranges},
    }
    keywords = {
        "family": row["model"],
        "test_prices": floats(row["test_prices"]),
        "known": row["known"] and {"intercept": float(row["known"][2:])},
    }
    keywords = (
        {"price": 2.3}
        if row["policy"] == "fixed"
        else {key: value for key, value in keywords.items() if value}
    )
    episodes = 4000 if row["policy"] == "thompson" else 20_000
    if row["policy"] == "clairvoyant":
        policy = Clairvoyant(episodes, arguments)
    else:
        policy = baselines.make(
            NAMES.get(row["policy"], row["policy"]), gym.make(UNKNOWN, **arguments), **keywords
        )
    ours = regrets(policy, episodes, **arguments)
    assert abs(ours.mean() - float(row["regret"])) < 4 * math.hypot(
        standard_error(ours), float(row["se"])
    )


@pytest.mark.slow
def test_regret_slopes():
    slopes = [cell.ours for cell in regret_slopes().cells if "slope" in cell.what]
    assert slopes == pytest.approx([-1 / 4, -1 / 3, -1 / 2] * 2, abs=0.03)


def test_refit_has_under_one_percent_regret():
    ours = regrets(baselines.make("refit", gym.make(UNKNOWN)), 5000)
    assert ours.mean() + 3 * standard_error(ours) < 0.01


def test_refit_learns_a_line():
    env = gym.make(UNKNOWN, curves={"kind": "linear", "intercept": [20, 40], "sensitivity": [2, 6]})
    assert score("refit", env).fraction > max(0.98, score("parametric", env).fraction)


@pytest.mark.slow
def test_the_reference_is_the_mean_bound_and_scores_are_unbiased():
    env = gym.make(UNKNOWN, periods=10, market_size=5)
    returns, last = simulate(
        baselines.make("fixed_price", env), UNKNOWN, 200_000, periods=10, market_size=5
    )
    assert abs(last["bound"].mean() - bound(env)) < 4 * standard_error(last["bound"])
    result, value = score("fixed_price", env, 50_000), exact("fixed_price", env)
    assert abs(returns.mean() - value) < 4 * standard_error(returns)
    assert abs(result.mean - value) < 4 * result.std_error


@pytest.mark.parametrize("name", ["nonparametric", "parametric", "multistage"])
def test_memory_is_cleared_at_each_episode_start(name):
    policy, lanes = baselines.make(name, gym.make(UNKNOWN)), 6
    vector, ends = gym.make_vec(UNKNOWN, lanes, autoreset_mode="SameStep"), set()
    seen, state, starts, together = vector.reset(seed=list(range(lanes)))[0], None, None, 0
    for step in range(350):
        actions, state = policy.predict(seen, state, starts)
        seen, rewards, starts, _, _ = vector.step(actions)
        together += rewards
        ends |= {step} if starts.any() else set()
    assert len(ends) > 4
    for lane in range(lanes):
        env, alone, state = gym.make(UNKNOWN), 0, None
        seen, _ = env.reset(seed=lane)
        for _ in range(350):
            action, state = policy.predict(seen, state)
            seen, reward, ended, _, _ = env.step(action)
            alone += reward
            if ended:
                seen, state = env.reset()[0], None
        assert alone == pytest.approx(together[lane])


def test_too_few_periods_and_a_forgotten_state():
    env = gym.make(UNKNOWN, periods=2)
    for name in ("nonparametric", "parametric", "multistage", "refit"):
        assert name not in baselines.names(env)
        with pytest.raises(ValueError, match="periods is 2, too few"):
            baselines.make(name, env)
    env = gym.make(UNKNOWN)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="without `state`"):
        baselines.make("parametric", env).predict(env.step([0])[0])


def test_the_two_variants_of_revenue_approximation():
    env = gym.make(SEASON, inventory=3)
    shares = [exact("revenue_approximation", env, lower_weight=w) / bound(env) for w in (0, 1)]
    assert shares == pytest.approx([0.9552, 0.9768], abs=5e-5)  # As printed in Table 3.


@pytest.mark.parametrize(
    ("name", "keywords", "lengths"),
    [
        ("nonparametric", {"time_factor": 2, "count_factor": 0.3}, [7, 7]),
        ("parametric", {"time_factor": 5}, [12, 12]),
        ("multistage", {"phases": 2}, [4]),
    ],
)
def test_tuning_constants_set_the_phases(name, keywords, lengths):
    env = gym.make(UNKNOWN, market_size=10_000)
    policy, (seen, _), state = baselines.make(name, env, **keywords), env.reset(seed=3), None
    prices = []
    for _ in range(40):
        action, state = policy.predict(seen, state)
        seen, _, _, _, info = env.step(action)
        prices.append(info["price"])
    assert np.diff([-1, *np.flatnonzero(np.diff(prices))]).tolist()[:2] == lengths
