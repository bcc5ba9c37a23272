"""`arguments`, `state`, `optimal_value` and `trace`."""

import json

import gymnasium as gym
import numpy as np
import pytest
from cases import CASES, gamma, points
from gymnasium import wrappers
from scipy import stats
from support import IDS

from pricing_gym import (
    arguments,
    baselines,
    batched,
    bound,
    evaluate,
    optimal_value,
    sample_tasks,
    state,
    trace,
)

STORE, SEASON = "DecayBalancing-v0", "FiniteHorizon-v0"


def variants(env_id):
    case = CASES[env_id]
    yield {}
    if case.has_history:
        yield {"observation": "history"}
    if case.truth:
        yield {"truth": case.truth}
    if case.task_ranges:
        yield {"tasks": sample_tasks(case.task_ranges, 2)}


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_a_trace_adds_up_to_the_score_and_shows_what_state_shows(env_id):
    for changes in variants(env_id):
        env = gym.make(env_id, **changes)
        for name in dict.fromkeys([baselines.names(env)[0], "random"]):
            policy = baselines.make(name, env)
            score = evaluate(policy, env, 60, 3)
            steps = trace(policy, env, score.episodes, 3)
            assert steps["reward"].sum() / score.episodes == pytest.approx(score.raw_mean)
            start = steps["value"][steps["step"] == 0].mean()
            if CASES[env_id].has_random_start:  # The score starts from V's mean over the starts.
                start = score.reference
            assert start - steps["loss"].sum() / score.episodes == pytest.approx(score.mean)
            shown = state(env, steps["observation"])
            if "price" in shown:  # A trace has the step's own price, which the next state shows.
                later = np.flatnonzero(steps["step"])
                np.testing.assert_allclose(shown.pop("price")[later], steps["price"][later - 1])
            for key, values in shown.items():
                np.testing.assert_allclose(steps[key], values, err_msg=key)
        assert "truth" not in json.dumps(arguments(env))


def test_a_trace_goes_through_wrappers_and_counts_what_a_cut_forgoes():
    def make():
        return wrappers.TransformObservation(gym.make(SEASON, 20), lambda seen: 2 * seen, None)

    policy = batched(lambda seen: 0.2 * seen[:, :1])
    single = trace(policy, make(), 30)
    np.testing.assert_allclose(single["observation"][:, 0], 2 * single["stock"] / 5)
    np.testing.assert_allclose(single["reward"], single["price"] * single["sales"])
    assert single["step"].max() == 19
    lost = bound(make()) - evaluate(policy, make(), 30).mean
    assert single["loss"].sum() / 30 == pytest.approx(lost)
    several = trace(policy, gym.vector.SyncVectorEnv([make] * 4), 30)
    assert all(np.allclose(several[key], values) for key, values in single.items())


def test_a_trace_of_someone_elses_environment_has_the_plain_columns():
    env = gym.make("CartPole-v1")
    steps = trace(lambda seen: int(seen[2] > 0), env, 5)
    assert list(steps) == ["episode", "step", "reward", "observation", "action"]
    assert np.array_equal(steps["action"], steps["observation"][:, 2] > 0)
    assert steps["reward"].sum() / 5 == evaluate(lambda seen: int(seen[2] > 0), env, 5).mean
    with pytest.raises(ValueError, match="own problems"):
        state(env, steps["observation"])


def test_a_trace_that_is_too_large_is_refused_at_once():
    env = gym.make(SEASON)
    with pytest.raises(ValueError, match="limit of 2 GB"):
        trace(baselines.make("random", env), env, 50_000_000)


def play(env, price, steps, seed):
    """The last observation, the sales and the time, from `info` alone."""
    env.reset(seed=seed)
    sold = 0
    for _ in range(steps):
        seen, _, ended, _, info = env.step([price])
        sold += info["sales"]
        assert not ended
    return seen, sold, info["time"]


UNUSUAL = {"demand": {"kind": "exponential", "scale": 300}, "actions": "price", "inventory": 9}


def test_state_is_the_gamma_posterior_in_the_users_units():
    env = gym.make("SeasonLearning-v0", prior=gamma(3, 40), horizon=900, **UNUSUAL)
    seen, sold, time = play(env, 450, 12, seed=0)
    shape, rate = 3 + sold, 40 + time * np.exp(-1.5)
    expected = {"stock": 9 - sold, "time_left": 900 - time, "shape": shape, "rate": rate}
    expected |= {"mean_rate": shape / rate, "rate_variance": shape / rate**2}
    assert sold and state(env, seen) == pytest.approx(expected, rel=1e-5)
    rest = gym.make(
        "SeasonLearning-v0",
        prior=gamma(shape, rate),
        horizon=900 - time,
        **UNUSUAL | {"inventory": 9 - sold},
    )
    assert optimal_value(env, seen) == pytest.approx(bound(rest), rel=1e-4)


def test_state_is_the_posterior_on_points_and_the_value_is_the_true_markets():
    rates, weights = np.array([0.01, 0.02, 0.09]), np.array([0.5, 0, 0.5])
    told = {"prior": points(rates, weights), "discount_rate": 1e-3, "clock": 40, **UNUSUAL}
    env = gym.make(STORE, truth={"prior": gamma(50, 1000)}, **told)
    seen, sold, time = play(env, 450, 6, seed=0)
    exposure = time * np.exp(-1.5)
    posterior = weights * stats.poisson.pmf(sold, rates * exposure)
    assert state(env, seen)["weights"] == pytest.approx(posterior / posterior.sum(), rel=1e-4)
    rest = told | {"prior": gamma(50 + sold, 1000 + exposure), "inventory": 9 - sold}
    assert optimal_value(env, seen) == pytest.approx(bound(gym.make(STORE, **rest)), rel=1e-4)


def restart(env_id, told, known):
    """The arguments of the problem that starts at a decoded state."""
    if env_id == "MultiStore-v0":
        priors = [gamma(*pair) for pair in zip(known["shape"], known["rate"], strict=True)]
        return {"inventory": known["stock"].tolist(), "priors": priors}
    if "Network" in env_id:
        left = int(known["time_left"])
        instance = told["instance"] | {"periods": left, "capacities": known["stock"].tolist()}
        for name in {"arrival_probabilities", "mode_transitions"} & instance.keys():
            instance[name] = instance[name][-left:]
        return {"instance": instance}
    if env_id == SEASON:
        return {"inventory": known["stock"], "horizon": known["time_left"]}
    return {"inventory": known["stock"], "weights": known["weights"].tolist()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "env_id",
    ["MultiStore-v0", SEASON, "DriftingMarket-v0", "AirlineNetwork-v0", "ChoiceNetwork-v0"],
)
def test_the_optimal_value_is_the_bound_of_the_problem_that_starts_there(env_id):
    env = gym.make(env_id)
    steps = trace(baselines.make("optimal", env), env, 20)
    after_sales = np.flatnonzero((np.roll(steps["reward"], 1) > 0) & (steps["step"] > 0))
    for seen in steps["observation"][[0, *after_sales[[0, 2]]]]:
        rest = gym.make(env_id, **restart(env_id, arguments(env), state(env, seen)))
        assert optimal_value(env, seen) == pytest.approx(bound(rest), rel=2e-4)


def test_what_cannot_be_known_is_refused():
    def after_a_step(env_id, **changes):
        env = gym.make(env_id, **changes)
        env.reset(seed=0)
        return env, env.step(np.zeros(env.action_space.shape))[0]

    in_cents = {"demand": {"kind": "linear", "scale": 200}}
    for pair, cause in [
        (after_a_step("UnknownDemand-v0"), "only its fluid bound"),
        (after_a_step(STORE, observation="history"), "first observation"),
        (after_a_step(STORE, truth=in_cents), "does not determine"),
        (after_a_step(SEASON, tasks=[{}, in_cents]), "differ only in their units"),
    ]:
        assert state(*pair)["stock"] >= 0
        with pytest.raises(ValueError, match=cause):
            optimal_value(*pair)


@pytest.mark.parametrize("function", [state, optimal_value])
def test_bad_observations_are_refused(function):
    env = gym.make(STORE)
    seen = env.reset(seed=0)[0]
    for bad, cause in [
        (seen[:3], "has shape"),
        ([[seen]], "has shape"),
        ([seen, seen * np.nan], "observation 1 holds a NaN"),
        ("text", "array of numbers"),
        (seen - 2, "cannot occur"),
        (seen * [0.5, 1, 1, 1], "cannot occur"),
        (gym.make("Nonperishable-v0").reset(seed=0)[0], "cannot occur"),
    ]:
        with pytest.raises(ValueError, match=cause):
            function(env, bad)


def test_arguments_are_whole_and_the_callers_own():
    env = wrappers.NormalizeObservation(gym.make("AirlineNetworkM2-v0", truth={"instance_seed": 3}))
    told = arguments(env)
    assert told == arguments(gym.make_vec("AirlineNetworkM2-v0", 2))
    assert bound(gym.make("AirlineNetwork-v0", instance=told["instance"]), "dlp") == bound(
        gym.make("AirlineNetworkM2-v0"), "dlp"
    )
    arguments(store := gym.make(STORE))["prior"]["shape"] = 9
    assert arguments(store)["prior"]["shape"] == 0.04 and arguments(store)["price_range"][0] == 0
