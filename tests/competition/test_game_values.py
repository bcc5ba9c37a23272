"""The games' equilibria, best responses and scores, against independent values."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, exact, score, simulate, standard_error

from pricing_gym import baselines, bound, competition, evaluate, optimal_value, state
from pricing_gym.competition.deviations import examine_cycle
from pricing_gym.competition.tabular import first_q_values

ROWS = json.loads((ROOT / "tests/reference/competition.json").read_text())
SEASON, REPEATED = "CompetingSeason-v0", "RepeatedPricing-v0"
SMALL = {"inventory": [3, 2], "periods": 8, "arrival_probability": 0.6, "quality": [3, 3.5]}


def rows_of(*ids):
    rows = [row for row in ROWS if row["env"] in ids]
    return pytest.mark.parametrize("row", rows, ids=lambda row: str(row["arguments"])[:40])


def close(expected):
    return pytest.approx(np.array(expected), rel=1e-6, abs=1e-6)


@rows_of(SEASON, REPEATED)
def test_all_play(row):
    env = competition.parallel_env(row["env"], **row["arguments"])
    for name, expected in row["values"]["all_play"].items():
        outcome = competition.assess([name] * len(env.possible_agents), env)
        assert outcome.is_exact
        for key, value in expected.items():
            assert getattr(outcome, key.replace("values", "revenues")) == close(value), (name, key)


@rows_of(SEASON)
def test_the_season(row):
    expected = row["values"]
    sees_prices = row["arguments"].get("actions") == "discrete"
    env = gym.make(SEASON, see_prices=sees_prices, **row["arguments"])
    found = env.unwrapped.problem.named_strategies
    assert found.equilibrium.revenues == close(expected["equilibrium_revenues"])
    assert found.equilibrium.prices[:, 0, -1] == close(expected["equilibrium_first_prices"])
    assert found.equilibrium.spread_over_limit == close(expected["spread_over_limit"])
    assert found.cartel.revenue == close(expected["cartel_revenue"])
    assert found.cartel.prices[:, 0, -1] == close(expected["cartel_first_prices"])
    assert found.fluid_prices == close(expected["fluid_prices"])
    assert bound(env) == close(expected["all_play"]["equilibrium"]["best_responses"][0])
    for name, value in expected["against_equilibrium"].items():
        assert exact(name, env) == close(value), name
        found = score(name, env, 500)
        assert abs(found.mean - value) < 4 * found.std_error + 1e-5, name


@rows_of(REPEATED)
def test_the_repeated_game(row):
    expected = row["values"]
    env = gym.make(REPEATED, rivals="nash", **row["arguments"])
    problem = env.unwrapped.problem
    game = problem.model
    assert game.nash_prices == close(expected["nash_prices"])
    assert game.monopoly_prices == close(expected["monopoly_prices"])
    assert game.profits_at(game.monopoly_prices) == close(expected["monopoly_profits"])
    assert game.actions.grid[[0, -1]] == close(expected["grid_ends"])
    assert first_q_values(game)[:, [0, -1]] == close(expected["initial_q_ends"])
    for name, value in expected["against_nash"].items():
        assert exact(name, env) == close(value), name
    cycle = dict(expected["punish_once_from_monopoly"])
    response = competition.impulse_response(["punish_once"] * game.sellers, env, 4)
    assert game.nearest_indices(response.paths[0, 0, 1:]).T.tolist() == cycle.pop("impulse")
    assert (response.gains <= 0).all() == cycle["no_one_period_deviation"]
    strategies = np.array([problem.strategy("punish_once", i) for i in range(game.sellers)])
    start = game.vector_index(game.nearest_indices(game.monopoly_prices))
    assert examine_cycle(game, strategies, start)._asdict() == pytest.approx(cycle, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SEASON, SMALL | {"rivals": "run_out_rate"}),
        (SEASON, SMALL | {"rivals": "undercut", "actions": "discrete", "see_prices": True}),
        (
            SEASON,
            {"sellers": 3, "inventory": [2, 1, 3], "periods": 12, "rivals": ["match", "cartel"]}
            | {"actions": "discrete", "see_prices": True, "price_grid": 7},
        ),
        (REPEATED, {"sellers": 3, "price_grid": 6, "rivals": ["match", "myopic"]}),
    ],
)
def test_plain_returns_agree_with_the_scores(env_id, arguments):
    env = gym.make(env_id, **arguments)
    for name in ("best_response", "random", baselines.names(env)[2]):
        returns, _ = simulate(baselines.make(name, env), env_id, 10_000, **arguments)
        found = score(name, env)
        assert abs(returns.mean() - found.mean) < 4 * np.hypot(
            standard_error(returns), found.std_error
        )
    best = score("best_response", env)
    assert best.fraction == pytest.approx(1, abs=1e-9) and best.std_error < 1e-7


def test_the_best_response_to_a_reactive_rival_by_brute_force():
    arguments = {"inventory": [2, 1], "periods": 3, "price_grid": 4, "arrival_probability": 0.8}
    env = gym.make(SEASON, actions="discrete", see_prices=True, rivals="undercut", **arguments)
    grid = np.linspace(0, 8, 4)
    opening = int(env.unwrapped.problem.strategy("ignore_rivals", 1)[0, -1, 0])

    def value(left, own, other, answer):
        if not (left and own):
            return 0.0
        options = []
        for index, price in enumerate(grid):
            weights = np.exp(5 - np.array([price, grid[answer]])) * [1, other]
            mine, theirs = 0.8 * weights / (1 + weights.sum())
            states = (own - 1, other), (own, 0), (own, other)
            later = [value(left - 1, *stocks, max(index - 1, 1)) for stocks in states]
            options.append(mine * price + np.dot([mine, theirs, 1 - mine - theirs], later))
        return max(options)

    assert bound(env) == pytest.approx(value(3, 2, 1, opening))


def test_discounting_by_the_agent_gives_the_same_scores():
    usual, cut = gym.make(REPEATED), gym.make(REPEATED, discounting="agent", periods=300)
    found = score("match", cut)
    assert found.reference == bound(usual)
    assert abs(found.mean - exact("match", usual)) < 4 * found.std_error
    assert abs(found.raw_mean - found.mean) < 4 * found.raw_std_error
    with pytest.raises(ValueError, match="raise periods to 180"):
        score("match", gym.make(REPEATED, discounting="agent", periods=20))


def test_hidden_stocks_give_only_bounds():
    env = gym.make(SEASON, see_stocks=False)
    assert baselines.names(env) == ["ignore_rivals", "fluid_price", "fixed_price", "random"]
    found = score("ignore_rivals", env)
    assert found.reference_name == "full_information"
    assert found.mean == score("ignore_rivals", gym.make(SEASON)).mean
    assert state(env, env.reset(seed=0)[0])["rival_in_stock"].tolist() == [True]
    with pytest.raises(ValueError, match="bound"):
        optimal_value(env, env.reset(seed=0)[0])
    outcome = competition.assess([baselines.make("ignore_rivals", env)] * 2, env)
    assert not outcome.is_exact and "at most 11.01%" in str(outcome)


def test_an_unproved_equilibrium_and_a_useless_cartel_are_named():
    env = competition.parallel_env(SEASON, quality=12, inventory=3, periods=30)
    assert "not known to be unique" in str(competition.assess(["equilibrium"] * 2, env))
    outcome = competition.assess(["cartel"] * 2, competition.parallel_env(SEASON, quality=-20))
    assert outcome.collusion_index is None and "gains nothing" in str(outcome)


@pytest.mark.parametrize(("quality", "scale"), [*itertools.product([-3, 40, 500], [1, 1000])])
def test_extreme_games_are_solved(quality, scale):
    arguments = SMALL | {"quality": [quality * scale, 0.9 * quality * scale], "scale": scale}
    env = gym.make(SEASON, **arguments)
    assert competition.assess(["equilibrium"] * 2, env).exploitability < 1e-6
    for name in baselines.names(env):
        assert 0 <= evaluate(baselines.make(name, env), env, 4000).fraction <= 1 + 1e-5, name


@pytest.mark.slow
def test_q_learning():
    runs = competition.q_learning(competition.parallel_env(REPEATED), runs=80)
    expected = next(row["q_learning"] for row in ROWS if "q_learning" in row)
    assert all(run.converged for run in runs)
    for key in expected.keys() - {"runs"}:
        found = np.array([getattr(run, key) for run in runs], dtype=float)
        error = np.hypot(standard_error(found), expected[key]["std_error"])
        assert abs(found.mean() - expected[key]["mean"]) <= 4 * error, key
    assert competition.q_learning(REPEATED, runs=1)[0].steps == runs[0].steps
    assert not competition.q_learning(REPEATED, runs=1, max_steps=1000)[0].converged


def test_q_learners_policies_see_from_their_own_side():
    env = competition.parallel_env(REPEATED, sellers=3, cost=[1, 1.1, 0.9], price_grid=5)
    (run,) = competition.q_learning(env, 1, exploration_decay=1e-4, patience=5000)
    assert competition.assess(run.policies, env).exploitability == pytest.approx(run.exploitability)
    assert competition.impulse_response(run.policies, env).paths.shape[1] == run.cycle_length
