"""Markdowns: exact values against independent ones, the dynamics, and advice from sales."""

import functools
import itertools
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import gamma, points
from scipy import stats

import pricing_gym
from pricing_gym import baselines
from pricing_gym.families.markdown.optimum import MarkdownOptimum

FLAT = {"traffic": None, "willingness": None, "salvage": 0}
#: Arguments, and values from an enumeration of all paths of prices by a separate program.
REFERENCES = [
    (
        {},
        {
            "optimum": 5546.1354,
            "first_price": 85.0,
            "clairvoyant": 5686.7885,
            "fixed_price": 5105.7863,
            "no_learning": 5271.6352,
            "calendar": 5288.5683,
        },
    ),
    (
        {
            "inventory": 20,
            "periods": 4,
            "ladder": [30, 24, 15],
            "prior": {"kind": "gamma", "shape": 1, "rate": 0.02},
            "demand": {"kind": "exponential", "scale": 20},
            "traffic": None,
            "willingness": None,
            "salvage": 0,
        },
        {
            "optimum": 280.56339,
            "first_price": 30.0,
            "clairvoyant": 283.74133,
            "fixed_price": 274.57256,
            "no_learning": 261.52371,
            "calendar": 276.39827,
        },
    ),
    (
        {
            "inventory": 40,
            "periods": 6,
            "ladder": [60, 50, 40, 25],
            "prior": {"kind": "points", "values": [120], "weights": [1]},
            "demand": {"kind": "linear", "scale": 70},
            "traffic": [1, 3, 3, 2, 0, 1],
            "willingness": None,
            "salvage": -4,
            "unit_cost": 6,
        },
        {
            "optimum": 1511.8739,
            "first_price": 50.0,
            "clairvoyant": 1511.8739,
            "fixed_price": 1459.4808,
            "no_learning": 1511.8739,
            "calendar": 1493.5063,
        },
    ),
    (
        {
            "inventory": 15,
            "periods": 5,
            "ladder": [200, 140, 90],
            "prior": {"kind": "points", "values": [20, 90], "weights": [0.6, 0.4]},
            "demand": {"kind": "logit", "scale": 80},
            "traffic": None,
            "willingness": {"start": 0.7, "end": 1.6},
            "salvage": 0,
            "markdown_only": False,
        },
        {
            "optimum": 1661.8939,
            "first_price": 200.0,
            "clairvoyant": 1764.2937,
            "fixed_price": 1643.6936,
            "no_learning": 1584.0116,
        },
    ),
    (
        {
            "inventory": 5,
            "periods": 4,
            "ladder": [1.8, 1, 0.6],
            "prior": {"kind": "points", "values": [20], "weights": [1]},
            "demand": {"kind": "linear", "scale": 2},
            "traffic": None,
            "willingness": None,
            "salvage": 0,
            "markdown_only": False,
        },
        {
            "optimum": 5.3785803,
            "first_price": 1.8,
            "clairvoyant": 5.3785803,
            "fixed_price": 4.9570971,
            "no_learning": 5.3785803,
        },
    ),
]


def make(**arguments):
    return gym.make("Markdown-v0", **arguments)


@pytest.mark.parametrize(("arguments", "values"), REFERENCES)
def test_values_agree_with_the_references(arguments, values):
    env = make(**arguments)
    action, _ = baselines.make("optimal", env).predict(env.reset(seed=0)[0])
    found = {name: pricing_gym.bound(env, name) for name in ("optimum", "clairvoyant")}
    found["first_price"] = env.step(action)[4]["price"]
    for name in values.keys() - found.keys():
        found[name] = pricing_gym.expected_value(baselines.make(name, env), env)
    assert found == pytest.approx(values, rel=2e-5)


def by_recursion(model):
    """The optimum under a mixture of Gammas, with scipy's distributions and no grid."""
    terms, prior = model.terms, model.prior

    @functools.cache
    def value(period, stock, top, exposure):
        if period == model.periods or stock == 0:
            return terms.salvage * stock
        sold = model.units - stock
        shapes, rates = prior.shapes + sold, prior.rates + exposure
        weights = prior.weights * stats.nbinom.pmf(sold, prior.shapes, prior.rates / rates)
        options = []
        for rung in range(top * model.markdown_only, len(model.ladder)):
            added = terms.exposures[period, rung]
            counts = np.arange(stock)
            chances = stats.nbinom.pmf(counts[:, None], shapes, rates / (rates + added)) @ weights
            chances /= weights.sum()
            later = [
                value(period + 1, stock - d, rung, exposure + added) if chance else 0
                for d, chance in enumerate(chances)
            ]
            margin = terms.margins[rung]
            options.append(margin * stock + chances @ (later - margin * (stock - counts)))
        return max(options)

    return value(0, model.units, 0, 0.0)


@pytest.mark.parametrize("markdown_only", [True, False])
def test_a_mixture_with_costs_and_a_closed_period(markdown_only):
    prior = gamma([0.5, 9], [0.1, 0.2]) | {"weights": [0.3, 0.7]}
    env = make(
        inventory=7,
        periods=4,
        ladder=[20, 120, 70],
        prior=prior,
        traffic=[2, 0, 1, 1],
        salvage=-15,
        unit_cost=25,
        markdown_only=markdown_only,
    )
    optimum = by_recursion(env.unwrapped.problem.model)
    assert pricing_gym.bound(env) == pytest.approx(optimum, rel=1e-6)
    assert pricing_gym.expected_value(baselines.make("optimal", env), env) == pytest.approx(
        optimum, rel=1e-6
    )


def test_the_coarsest_grid_is_within_the_stated_accuracy():
    problem = make(inventory=300, prior=gamma(2, 0.003)).unwrapped.problem
    coarse, fine = (
        MarkdownOptimum(problem.model.terms, problem.model.prior, refinement).first_values().max()
        for refinement in (0.1, 1)
    )
    assert 0 < abs(coarse / fine - 1) < problem.solver().accuracy


def test_the_calendar_is_the_best_of_all_calendars():
    env = make(periods=4, inventory=60)
    values = [
        pricing_gym.expected_value(
            lambda seen, rungs=rungs: rungs[4 - round(4 * float(seen[1]))], env
        )
        for rungs in itertools.combinations_with_replacement(range(6), 4)
    ]
    found = pricing_gym.expected_value(baselines.make("calendar", env), env)
    assert found == pytest.approx(max(values), rel=1e-8)


@pytest.mark.parametrize(
    "truth", [None, {"willingness": None, "prior": points([90, 400], [0.5, 0.5])}]
)
@pytest.mark.parametrize("name", ["optimal", "weeks_of_cover", "calendar"])
def test_simulated_returns_agree_with_exact_values(name, truth):
    env = make(truth=truth)
    policy = baselines.make(name, env)
    score = pricing_gym.evaluate(policy, env, 20_000)
    exact = pricing_gym.expected_value(policy, env)
    assert abs(score.raw_mean - exact) < 4 * score.raw_std_error
    assert abs(score.mean - exact) < 4 * score.std_error


def test_the_optimal_policy_is_scored_tightly():
    score = pricing_gym.evaluate(baselines.make("optimal", env := make()), env, 2000)
    assert abs(score.fraction - 1) + 2 * score.std_error / score.reference < 2e-4


def test_the_belief_is_calibrated_against_the_hidden_draw():
    # The stock never runs out, so every lane ends at once. The policy still reacts to sales.
    envs = gym.make_vec("Markdown-v0", 4000, inventory=3000)
    env = make(inventory=3000)
    observations, _ = envs.reset(seed=0)
    for _ in range(10):
        observations, *_, info = envs.step(np.where(observations[:, 3] < 0.003, 3, 0))
    belief = pricing_gym.state(env, observations)
    levels = stats.gamma.cdf(info["arrival_rate"] * belief["rate"], belief["shape"])
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_a_higher_price_keeps_the_last_and_is_masked():
    env = make(render_mode="ansi")
    env.reset(seed=1)
    assert env.unwrapped.action_masks().all()
    env.step(2)
    assert env.unwrapped.action_masks().tolist() == [False, False, True, True, True, True]
    observation, *_, info = env.step(0)
    assert info["price"] == pricing_gym.state(env, observation)["price"] == 70
    assert "price 70" in env.render()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ladder": []}, "ladder must be a list of 1"),
        ({"ladder": [5, 5]}, "different prices"),
        ({"traffic": [1, 2]}, "list of 10 numbers"),
        ({"traffic": [0] * 10}, "at least one period"),
        ({"willingness": {"start": 1, "end": 0}}, "positive"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


def test_prices_at_which_nobody_buys():
    arguments = {"ladder": [200, 100], "demand": {"kind": "linear", "scale": 90}}
    env = make(**arguments)
    assert pricing_gym.evaluate(baselines.make("optimal", env), env).mean == pytest.approx(1000)
    env = make(**arguments, salvage=-1)
    assert pricing_gym.bound(env) == pytest.approx(-100)
    with pytest.raises(ValueError, match="cannot be a share"):
        pricing_gym.evaluate(baselines.make("optimal", env), env)


def test_a_season_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="too large to solve"):
        pricing_gym.bound(make(inventory=10_000, periods=500))


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "season.json"
    calibration = {"observed_prices": [30, 100], "fit": {"deadline_days": 70, "period_days": 7}}
    path.write_text(
        json.dumps(
            {
                "format_version": 1,
                "id": "Markdown-v0",
                "calibration": calibration,
            }
        )
    )
    return path


def weeks(prices, sales):
    return pd.DataFrame(
        {
            "date": pd.date_range("2025-03-03", periods=len(sales), freq="7D"),
            "price": prices,
            "quantity": sales,
        }
    )


def test_advice_is_the_optimal_policy_along_an_episode(scenario):
    env = make()
    policy = baselines.make("optimal", env)
    observation, _ = env.reset(seed=3)
    prices, sales = [], []
    earlier = None
    ended = False
    while not ended:
        advice = pricing_gym.advise(scenario, weeks(prices, sales) if sales else None)
        assert advice.expected_revenue == pytest.approx(
            pricing_gym.optimal_value(env, observation), rel=1e-5
        )
        if earlier:
            expected = (
                earlier.markdown_stock is not None and advice.stock_left >= earlier.markdown_stock
            )
            assert (advice.price < earlier.price) == expected
        observation, _, ended, _, info = env.step(policy.predict(observation)[0])
        assert advice.price == info["price"]
        prices.append(info["price"])
        sales.append(info["sales"])
        earlier = advice
    assert len(set(prices)) > 1
    assert pricing_gym.advise(scenario, weeks(prices, sales)).price is None


def test_a_price_off_the_ladder_informs_the_belief_and_caps_the_next(scenario):
    advice = pricing_gym.advise(scenario, weeks([80], [40]))
    exposure = 16 / 105 * np.exp(-1)
    assert advice.belief["mean"] == pytest.approx(42 / (0.008 + exposure) / 70)
    assert advice.price == 70
    assert pricing_gym.advise(scenario, weeks([84.99], [40])).price == 85
    below = pricing_gym.advise(scenario, weeks([25], [40]))
    assert below.price == 25
    assert "below the ladder" in " ".join(below.warnings)


def test_fit_writes_a_season_of_weeks():
    sales = "examples/simulated_sales.csv"
    fitted = pricing_gym.fit(sales, 300, deadline=56, ladder=[20, 25, 15], unit_cost=4)
    arguments = fitted.spec.kwargs
    assert {name: arguments[name] for name in ("periods", *FLAT, "unit_cost")} == FLAT | {
        "periods": 8,
        "unit_cost": 4,
    }
    prior = arguments["prior"]
    assert prior["shape"] / prior["rate"] == pytest.approx(56 * fitted.arrival_rate)
    with pytest.raises(ValueError, match="--ladder needs --deadline"):
        pricing_gym.fit(sales, 300, ladder=[20])
    with pytest.raises(ValueError, match="--salvage needs --ladder"):
        pricing_gym.fit(sales, 300, deadline=56, salvage=1)
