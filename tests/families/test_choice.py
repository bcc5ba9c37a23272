"""Networks whose customers choose."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog
from support import exact, more_values, random_network, score, simulate, standard_error, trained

from pricing_gym import baselines, bound, evaluate
from pricing_gym.families.choice.cdlp import ChoiceLP
from pricing_gym.families.choice.examples import parallel_flights

CHOICE = "ChoiceNetwork-v0"
ROWS = more_values(CHOICE)
SMALL = ROWS[0]["arguments"]["instance"]


def segment(arrival, weights, no_purchase):
    return {"arrival_probability": arrival, "weights": list(weights), "no_purchase": no_purchase}


def flights(seed):
    network = random_network(seed)
    return {key: network[key] for key in ("periods", "capacities", "incidence", "fares")}


def random_choice(seed):
    generator, instance = np.random.default_rng(seed), flights(seed)
    shape = 1 + seed % 4, len(instance["fares"])
    weights = generator.uniform(1, 9, shape) * (generator.random(shape) < 0.6)
    weights[0, -1] = 3
    arrivals = generator.dirichlet(np.ones(len(weights) + 1))[1:]
    rows = zip(arrivals, weights, generator.choice([0, 2, 8], len(weights)), strict=True)
    return instance | {"segments": [segment(*row) for row in rows]}


def every_set(instance):
    """All offer sets, and their chances of each sale, straight from the definition."""
    sets = np.array(list(itertools.product((0, 1), repeat=len(instance["fares"]))))
    chances = np.zeros(sets.shape)
    for each in instance["segments"]:
        weights = sets * each["weights"]
        total = each["no_purchase"] + weights.sum(1, keepdims=True)
        chances += each["arrival_probability"] * weights / np.maximum(total, 1e-99)
    return sets, chances


def instance_of(env):
    return env.unwrapped.problem.model.instance


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=["three legs", "keen customers", "default"])
def test_reference_values(row):
    env, values = gym.make(CHOICE, **row["arguments"]), row["values"]
    ours = {"optimum": bound(env), "cdlp": bound(env, "cdlp"), "offer_all": exact("offer_all", env)}
    assert ours == pytest.approx({name: values[name] for name in ours}, rel=row["relative_error"])
    assert bound(env, "decomposition") == pytest.approx(values["decomposition_bound"], rel=0.005)
    assert exact("decomposition", env) == pytest.approx(values["decomposition"], rel=0.005)


def test_the_default_is_the_parallel_flights():
    assert parallel_flights() == ROWS[2]["arguments"]["instance"]


@pytest.mark.parametrize("seed", range(12))
def test_bounds_are_ordered_and_the_simulator_agrees(seed):
    instance = random_choice(seed)
    env = gym.make(CHOICE, instance=instance)
    optimum, decomposition, cdlp = (bound(env, n) for n in ("optimum", "decomposition", "cdlp"))
    assert optimum <= decomposition * (1 + 1e-9) and decomposition <= cdlp
    sets, chances = every_set(instance)
    usage = np.vstack([instance["incidence"] @ chances.T, np.ones(len(sets))])
    program = linprog(
        -chances @ instance["fares"], usage, [*instance["capacities"], instance["periods"]]
    )
    assert cdlp == pytest.approx(-program.fun, rel=1e-6)
    assert exact("optimal", env) == pytest.approx(optimum)
    returns, _ = simulate(baselines.make("optimal", env), CHOICE, 20_000, instance=instance)
    assert abs(returns.mean() - optimum) < 4 * standard_error(returns) + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_the_best_set_is_the_best_of_all(seed):
    given = random_choice(seed)
    instance, (_, chances) = instance_of(gym.make(CHOICE, instance=given)), every_set(given)
    costs = np.random.default_rng(seed).uniform(0, 150, (50, instance.products))
    gains, offers = instance.fares - costs, instance.best_offers(costs, instance.capacities[None])
    best = (gains @ chances.T).max(1)
    assert instance.best_gain(gains) == pytest.approx(best)
    assert (instance.sale_chances(offers) * gains).sum(1) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_customers_who_want_one_product_are_an_airline_network(seed):
    instance = flights(seed)
    chances = np.random.default_rng(seed).dirichlet(np.ones(len(instance["fares"]))) * 0.9
    segments = [segment(*pair, 0) for pair in zip(chances, np.eye(len(chances)), strict=True)]
    choosing = gym.make(CHOICE, instance=instance | {"segments": segments})
    requests = {"arrival_probabilities": [[chances]] * instance["periods"]}
    plain = gym.make("AirlineNetwork-v0", instance=instance | requests)
    assert bound(choosing) == pytest.approx(bound(plain), rel=1e-12)
    assert bound(choosing, "cdlp") == pytest.approx(bound(plain, "dlp"), rel=1e-7)


def test_a_product_that_does_not_fit_is_left_out_before_the_customer_chooses():
    instance = {"periods": 4, "capacities": [1, 9], "incidence": [[1, 0], [0, 1]], "fares": [5, 7]}
    env = gym.make(CHOICE, instance=instance | {"segments": [segment(1, [1e9, 1], 0)]})
    env.reset(seed=0)
    assert [env.step([1, 1])[1] for _ in range(3)] == [5, 7, 7]
    assert env.unwrapped.action_masks().tolist() == [True, False, True, True]


TRUTH = {"instance": {"segments": [segment(0.7, [1, 2, 3, 4, 5, 6, 7, 8], 9)]}}


@pytest.mark.parametrize("truth", [None, TRUTH])
def test_bid_prices_become_the_best_set_by_the_sellers_model(truth):
    sets, bids = (
        gym.make(CHOICE, instance=SMALL, actions=mode, truth=truth)
        for mode in ("offer_set", "bid_prices")
    )
    one, other = score("decomposition", sets), score("decomposition", bids)
    assert (one.raw_mean, one.mean) == pytest.approx((other.raw_mean, other.mean), rel=1e-12)
    assert abs(one.mean - exact("decomposition", bids)) < 4 * one.std_error < one.raw_std_error * 2
    told = SMALL | (truth or {}).get("instance", {})
    assert one.reference == bound(gym.make(CHOICE, instance=told))


def test_the_decomposition_scores_without_bias(monkeypatch):
    monkeypatch.setattr("pricing_gym.families.network.exact.MAX_KEPT_STATES", 0)
    env = gym.make(CHOICE, instance=SMALL | {"periods": 31})
    for name in ("decomposition", "offer_all"):
        result = score(name, env)
        assert result.reference_name == "decomposition"
        assert abs(result.mean - exact(name, env)) < 4 * result.std_error < 3 * result.raw_std_error


@pytest.mark.slow
def test_tasks_are_scored_against_their_own_optima():
    patient = SMALL | {"segments": [each | {"no_purchase": 1} for each in SMALL["segments"]]}
    tasks = [{"instance": each} for each in (SMALL, patient, SMALL | {"capacities": [4, 4, 4]})]
    result = score("optimal", gym.make(CHOICE, tasks=tasks), 60)
    assert [each.mean for each in result.by_task] == pytest.approx(
        [bound(gym.make(CHOICE, **task)) for task in tasks]
    )


def test_the_lps_plan_fits_and_never_depends_on_earlier_ones():
    instance = instance_of(gym.make(CHOICE, instance={"spokes": 2}))
    states = np.random.default_rng(0).integers(0, 11, (30, instance.legs))
    program = ChoiceLP(instance)
    for seats in states:
        plan, fresh = program.plan(seats, 120), ChoiceLP(instance).plan(seats, 120)
        assert np.array_equal(plan.sets, fresh.sets) and plan.ends == pytest.approx(fresh.ends)
        sales = 120 * np.diff(plan.ends, prepend=0) @ instance.sale_chances(plan.sets)
        assert (instance.incidence @ sales <= seats + 1e-4).all()
        assert sales @ instance.fares == pytest.approx(plan.value, rel=1e-5)


def test_cdlp_draws_sets_by_their_time_and_gains_from_solving_again():
    env = gym.make(CHOICE, instance=SMALL)
    instance, first = instance_of(env), np.tile(env.reset(seed=0)[0], (20_000, 1))
    offers, _ = baselines.make("cdlp", env).predict(first)
    revenue = instance.sale_chances(offers) @ instance.fares * instance.periods
    assert abs(revenue.mean() - bound(env, "cdlp")) < 4 * standard_error(revenue)
    once, often = (score("cdlp", env, 500, resolves=count) for count in (1, None))
    assert often.mean > once.mean + 4 * (once.std_error + often.std_error)


def test_a_generated_hub_is_too_large_to_solve():
    env, other = (gym.make(CHOICE, instance={"spokes": 4, "seed": seed}) for seed in (0, 1))
    assert env.unwrapped.problem.arguments["instance"] == {
        "spokes": 4,
        "capacity": 10,
        "periods": 300,
        "seed": 0,
    }
    assert bound(env) != bound(other) and "optimal" not in baselines.names(env)
    assert score("offer_all", env, 50).mean < score("decomposition", env, 50).mean < bound(env)
    with pytest.raises(ValueError, match="'decomposition' bound"):
        bound(env, "optimum")
    wrong = gym.make(CHOICE, instance={"spokes": 4}, truth={"instance": {"seed": 1}})
    assert np.array_equal(
        wrong.unwrapped.problem.market.instance.segments.weights,
        instance_of(other).segments.weights,
    )


def test_the_value_approximator_learns_it():
    agent = trained(CHOICE, "value", 40_000)
    assert evaluate(agent, gym.make(CHOICE), 200).fraction > 0.97


def wide(segments, products=40):
    return {
        "periods": 9,
        "capacities": [3],
        "incidence": [[1] * products],
        "fares": list(range(1, products + 1)),
        "segments": segments,
    }


def test_one_segment_may_consider_any_number_of_products():
    env = gym.make(CHOICE, instance=wide([segment(1, [1] * 40, 0)]))
    assert bound(env) == pytest.approx(3 * 40) == pytest.approx(bound(env, "cdlp"))


def with_segment(**changes):
    return SMALL | {"segments": [SMALL["segments"][0] | changes, *SMALL["segments"][1:]]}


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        (with_segment(arrival_probability=0.5), "arrival_probability.*at most 1, not 1.35"),
        (
            with_segment(weights=[1, -1] * 4),
            r"\['segments'\]\[0\]\['weights'\]\[1\] must be from 0",
        ),
        (with_segment(weights=[1, 2]), "weights.*8 products"),
        (with_segment(no_purchase=float("nan")), "no_purchase"),
        (with_segment(weight=1), "Did you mean 'weights'"),
        (SMALL | {"incidence": [[0] * 8] * 3}, "incidence.*product 0 on no leg"),
        (SMALL | {"segments": []}, "segments"),
        (SMALL | {"segments": [segment(1, [0] * 8, 1)]}, "can earn nothing"),
        (wide([segment(0.5, [1] * 40, 1)] * 2), "segments.*group of 40 products.*limit is 16"),
        ({"spokes": 99}, "spokes.*1 to 25"),
        ({"spokes": 2, "seats": 3}, "no key 'seats'"),
        ("missing.json", "does not exist"),
    ],
)
def test_a_bad_instance_is_refused_by_its_field(instance, message):
    with pytest.raises(ValueError, match=message):
        gym.make(CHOICE, instance=instance)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_once_and_kept_as_data(tmp_path, encoding):
    (path := tmp_path / "network.json").write_text(json.dumps(SMALL), encoding)
    assert gym.make(CHOICE, instance=path).unwrapped.problem.arguments["instance"] == SMALL
    path.write_text(json.dumps(SMALL)[:-9], encoding)
    with pytest.raises(ValueError, match=r"network.json is damaged.*line 1"):
        gym.make(CHOICE, instance=path)
