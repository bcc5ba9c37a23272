import math

import gymnasium as gym
import pytest
from support import cli, gamma, points

import pricing_gym
from pricing_gym import baselines, sample_tasks

NAN = math.nan
REFUSED = {
    "DecayBalancing-v0": [
        *[
            ({"inventory": value}, "inventory.*1 to 10,000")
            for value in (-1, 0, 2.5, NAN, "5", True, 10_001)
        ],
        ({"inventori": 3}, "Did you mean 'inventory'"),
        ({"discount_rate": NAN}, "discount_rate"),
        ({"clock": 0}, "clock"),
        ({"discounting": "none"}, "termination, reward"),
        ({"stopping": "yes"}, "stopping"),
        ({"salvage": -1}, "salvage"),
        ({"prior": {"kind": "normal"}}, "gamma, points"),
        ({"prior": gamma(NAN, 1)}, "shape"),
        ({"prior": gamma(1, 1) | {"scale": 2}}, "no key 'scale'"),
        ({"prior": {"kind": "gamma", "shape": 1}}, "lacks rate"),
        ({"prior": gamma([1, 2], [1, 2])}, "needs 'weights'"),
        ({"prior": gamma(1, 1e-20)}, "mean arrival rate"),
        ({"prior": points([1, 2], [0.5, 0.6])}, "weights.*sum to 1"),
        ({"prior": points([1, 2], [1])}, "same length"),
        ({"demand": {"kind": "isoelastic", "elasticity": 1}}, "elasticity"),
        ({"demand": "linear"}, "demand"),
        ({"actions": "prices"}, "scaled, price, discrete"),
        ({"price_range": [3, 1]}, "price_range"),
        ({"price_grid": [1, 9], "price_range": [0, 5]}, "price_grid"),
        ({"price_grid": 1}, "price_grid"),
    ],
    "ProductVersioning-v0": [
        ({"qualities": [1, 2]}, "same length"),
        ({"sensitivities": [1, 0, 1]}, "sensitivities"),
    ],
    "MultiStore-v0": [
        ({"routing": [[0.8, 0.2], [0.3, 0.8]]}, "column 0 of routing must sum to 1"),
        ({"inventory": [1, 2, 3]}, "same length"),
        ({"inventory": [0, 0]}, "inventory"),
        ({"priors": [gamma(1, 1)]}, "same length"),
        ({"priors": [points([1], [1])] * 2}, "single Gamma"),
    ],
    "FiniteHorizon-v0": [
        ({"periods": 0}, "periods"),
        ({"ticks": 1.5}, "ticks"),
        ({"horizon": -1}, "horizon"),
    ],
    "UnknownDemand-v0": [
        (
            {"curves": {"kind": "linear", "intercept": [9, 2], "sensitivity": [1, 1]}},
            "intercept.*low at most high",
        ),
        ({"curves": {"kind": "linear", "intercept": [1, 1], "sensitivity": [2, 2]}}, "any demand"),
        ({"market_size": 1, "inventory_ratio": 0.1}, "inventory_ratio"),
    ],
    "AirlineNetworkM2-v0": [
        ({"spokes": 0}, "spokes"),
        ({"instance_seed": -1}, "instance_seed"),
        ({"periods": 10**5, "capacity": 10**4}, "periods × modes"),
    ],
    "AirlineNetwork-v0": [
        ({"instance": "nowhere.txt"}, "does not exist"),
        ({"instance": {"periods": 1}}, "lacks capacities"),
    ],
}


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [(env_id, *case) for env_id, cases in REFUSED.items() for case in cases],
)
def test_bad_arguments_are_named(env_id, arguments, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=message):
            make(env_id, **arguments)


def test_bad_requests_are_named():
    env = gym.make("DecayBalancing-v0")
    policy = baselines.make("greedy", env)
    for call, message in [
        (lambda: baselines.make("greddy", env), "Did you mean 'greedy'"),
        (lambda: baselines.make("hybrid", env), "does not apply"),
        (lambda: baselines.make("greedy", env, price=1), "no keyword 'price'"),
        (lambda: baselines.make("fixed_price", env, price=NAN), "price"),
        (lambda: baselines.names(gym.make("CartPole-v1")), "pricing-gym environment"),
        (lambda: policy.predict([NAN] * 4), "finite"),
        (lambda: policy.predict([0.5]), "shape"),
        (lambda: pricing_gym.bound(env, "dlp"), "optimum, clairvoyant"),
        (lambda: pricing_gym.evaluate(policy, env, episodes=0), "episodes"),
        (lambda: pricing_gym.evaluate(policy, env, seed=-1), "seed"),
        (lambda: pricing_gym.evaluate("greedy", env), "policy must be"),
        (lambda: pricing_gym.evaluate(lambda _: [NAN], env), "finite"),
        (
            lambda: pricing_gym.evaluate(policy, gym.make("DecayBalancing-v0", actions="price")),
            "made for actions",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_deeply_nested_json_in_a_flag_is_refused():
    nested = "[" * 20_000 + "]" * 20_000
    assert (
        "50 deep"
        in cli(
            "show",
            "FiniteHorizon-v0",
            "--out",
            "never.png",
            "--set",
            f"inventory={nested}",
            code=2,
        ).stderr
    )


def test_sampled_tasks_need_a_dict_for_their_truth():
    with pytest.raises(ValueError, match="truth"):
        sample_tasks({"truth.arrival_rate": [1.0, 2.0]}, 3, 0, {"truth": 5})
