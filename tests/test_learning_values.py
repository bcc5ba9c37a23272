"""The store, versioning and chain solvers, against independent values and against each other."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import exact, first_action, floats, gamma, points, reference_rows, row_id, score

from pricing_gym import baselines, bound, expected_value

STORE, STOPPING = "DecayBalancing-v0", "NonperishableStopping-v0"
DEMANDS = [{"kind": kind} for kind in ("exponential", "linear", "quadratic", "logit")] + [
    {"kind": "isoelastic", "elasticity": 3}
]


@pytest.mark.parametrize("row", reference_rows("single_store.csv"), ids=row_id)
def test_single_store(row):
    env = gym.make(
        STORE,
        inventory=int(row["inventory"]),
        prior=gamma(floats(row["shape"]), floats(row["rate"]))
        | {"weights": floats(row["weights"])},
        demand={"kind": "exponential", "scale": float(row["price_scale"])},
        discount_rate=float(row["discount_rate"]),
    )
    assert exact(row["policy"], env) == pytest.approx(float(row["value"]), rel=2e-5)


def nonperishable(row, chance_high, stopping):
    size, slope = float(row["Lambda"]), float(row["alpha"])
    scale = {"exponential": 1, "linear": size, "quadratic": size**2}[row["demand"]] / slope
    return gym.make(
        "Nonperishable-v0",
        inventory=int(row["inventory"]),
        prior=points(
            [size * float(row[key]) for key in ("theta_low", "theta_high")],
            [1 - chance_high, chance_high],
        ),
        demand={"kind": row["demand"], "scale": scale},
        discount_rate=float(row["discount"]),
        terminal_reward=float(row["terminal_reward"]),
        stopping=stopping,
        actions="price",
    )


@pytest.mark.parametrize("row", reference_rows("nonperishable.csv"), ids=row_id)
def test_nonperishable(row):
    env = nonperishable(row, float(row["prob_high"]), row["stopping"] == "true")
    name, price = row["policy"].replace("single_price", "fixed_price"), row["first_price"]
    if name in ("give_away", "stop_at_once"):
        value = expected_value(
            lambda _: np.array([0.0] if name == "give_away" else [0.0, 1.0]), env
        )
    else:
        value = exact(name, env)
    assert value == pytest.approx(float(row["value"]), rel=1e-4)
    if name in baselines.names(env):
        action = first_action(name, env)
        if price:
            assert action[0] == pytest.approx(
                float(price), abs=0.52 * 10 ** -len(price.partition(".")[2])
            )
        assert (row["stopping"] == "true" and action[-1] > 0) == (not price)


@pytest.mark.parametrize("row", reference_rows("nonperishable_thresholds.csv"), ids=row_id)
def test_thresholds(row):
    for column, chance in (("known_low", 0), ("known_high", 1)):
        assert bound(nonperishable(row, chance, False)) == pytest.approx(
            float(row[column]), rel=1e-5
        )
    assert bound(nonperishable(row, float(row["break_even"]), False)) == pytest.approx(
        float(row["terminal_reward"]), rel=2e-5
    )
    for name in ("optimal", "myopic", "lower_bound", "upper_bound"):
        stops = [
            first_action(name, nonperishable(row, float(row[f"stop_{name}"]) * factor, True))[1]
            for factor in (1 - 5e-4, 1 + 5e-4)
        ]
        assert stops == [1, -1], name
    _, knee = baselines.make("hybrid", nonperishable(row, 0.5, True)).knots(int(row["inventory"]))
    assert knee == pytest.approx(float(row["hybrid_knee"]), abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "going_on", "stopping"),
    [
        ({"prior": points([3, 10, 30], [0.4, 0.3, 0.3])}, 4.09104, 4.75942),
        ({"terminal_reward": 2, "terminal_slope": 0.1}, 4.21994, 4.65550),
        ({"salvage": 0.1}, 4.080707, 5.60293),
    ],
)
def test_extensions(arguments, going_on, stopping):
    assert bound(gym.make(STOPPING, stopping=False, **arguments)) == pytest.approx(
        going_on, rel=1e-5
    )
    env = gym.make(STOPPING, **arguments)
    assert bound(env) == pytest.approx(stopping, rel=1e-5)
    assert exact("optimal", env) == pytest.approx(stopping, rel=1e-5)
    assert "hybrid" not in baselines.names(env)
    if "prior" in arguments:
        assert exact("asymptotic", env) == pytest.approx(4.09099, rel=1e-5)


@pytest.mark.parametrize("row", reference_rows("versioning.csv"), ids=row_id)
def test_versioning(row):
    env = gym.make(
        "ProductVersioning-v0",
        inventory=int(row["inventory"]),
        sensitivities=floats(row["sensitivities"]),
        qualities=floats(row["qualities"]),
        prior=gamma(float(row["prior_shape"]), float(row["prior_rate"])),
        discount_rate=float(row["discount"]),
        actions="price",
    )
    assert exact(row["policy"], env) == pytest.approx(float(row["value"]), rel=1e-5)
    if row["first_prices"]:
        assert first_action(row["policy"], env) == pytest.approx(
            floats(row["first_prices"]), abs=5.2e-5
        )


@pytest.mark.parametrize("row", reference_rows("multi_store.csv"), ids=row_id)
def test_multi_store(row):
    arguments = {
        "inventory": floats(row["inventory"]),
        "routing": [floats(line) for line in row["routing"].split(";")],
    }
    if error := float(row["std_error"]):
        ours = score(row["policy"], gym.make("MultiStore-v0", clock=32, **arguments), 6000)
        assert abs(ours.mean - float(row["value"])) < 4 * math.hypot(error, ours.std_error)
    else:
        assert exact(row["policy"], gym.make("MultiStore-v0", **arguments)) == pytest.approx(
            float(row["value"]), rel=1e-5
        )


def known_rate_value(rate, units):
    value = 0
    for _ in range(units):
        value = special.wrightomega(np.log(rate) + value - 1)
    return value


@pytest.mark.parametrize("shape", [1e-3, 0.5, 1e4])
@pytest.mark.parametrize(("money", "time"), [(1, 1), (1e-2, 3e7), (1e6, 1e-3)])
def test_extremes_of_shape_money_and_time(shape, money, time):
    def make(money, time):
        demand = {"kind": "exponential", "scale": money}
        return gym.make(
            STORE, prior=gamma(shape, shape / 40 * time), demand=demand, discount_rate=1 / time
        )

    env, plain, biased = make(money, time), make(1, 1), stats.gamma(shape + 1, scale=40 / shape)
    clairvoyant, _ = integrate.quad(
        lambda q: 40 * known_rate_value(rate := biased.ppf(q), 5) / rate, 0, 1, limit=200
    )
    assert bound(env, "clairvoyant") == pytest.approx(money * clairvoyant, rel=1e-6)
    assert bound(env) == pytest.approx(money * bound(plain), rel=1e-7)
    assert (
        0.99 * bound(env)
        < exact("decay_balancing", env)
        <= bound(env) * (1 + 1e-7)
        < bound(env, "clairvoyant")
    )
    assert score("greedy", env, 3000).fraction == pytest.approx(
        score("greedy", plain, 3000).fraction, rel=1e-5
    )
    assert env.reset(seed=0)[0] == pytest.approx(plain.reset(seed=0)[0])


@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize(
    "prior",
    [gamma(0.04, 0.001), gamma(30, 2), gamma([1, 9], [1, 0.2]) | {"weights": [0.4, 0.6]}],
    ids=str,
)
@pytest.mark.parametrize("payments", [{}, {"terminal_reward": 3, "terminal_slope": 0.05}], ids=str)
def test_two_ways_to_the_clairvoyant_agree(demand, prior, payments):
    problem = gym.make(
        STORE, inventory=12, demand=demand, prior=prior, **payments
    ).unwrapped.problem
    solver = problem.solver()
    by_transform = solver.known_rate.expected(
        problem.model.inventory[None], problem.model.first_belief()
    ).item()
    assert by_transform == pytest.approx(solver.clairvoyant, rel=2e-5)


def test_one_point_gives_the_known_rate_value():
    env = gym.make(STORE, prior=points([7], [1]), discount_rate=0.5)
    for name in ("optimal", "clairvoyant", "certainty_equivalent", "greedy"):
        assert exact(name, env) == pytest.approx(known_rate_value(14, 5), rel=1e-7)


def test_a_market_may_be_empty():
    env = gym.make(STORE, prior=points([0, 7], [0.5, 0.5]), discount_rate=0.5)
    assert bound(env) == pytest.approx(known_rate_value(14, 5) / 2, rel=1e-5)


def test_an_endless_stock_sells_at_the_static_price():
    env = gym.make(STORE, inventory=2000, prior=gamma(0.5, 0.05), discount_rate=1)
    assert bound(env) == pytest.approx(10 / math.e, rel=2e-5)


def test_one_store_and_one_segment_is_the_single_store():
    chain = gym.make("MultiStore-v0", inventory=[5], routing=[[1]], priors=[gamma(0.04, 0.001)])
    for name in ("optimal", "decay_balancing", "greedy", "fixed_price", "clairvoyant"):
        assert exact(name, chain) == pytest.approx(exact(name, gym.make(STORE)), rel=1e-6)
    assert score("greedy", chain).raw_mean == pytest.approx(
        score("greedy", gym.make(STORE)).raw_mean, rel=1e-6
    )


@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize("prior", [gamma(2, 0.2), points([2, 9, 40], [0.5, 0.3, 0.2])], ids=str)
def test_stopping_helps_and_no_baseline_beats_the_optimum(demand, prior):
    arguments = {
        "demand": demand,
        "prior": prior,
        "inventory": 3,
        "terminal_reward": 2,
        "terminal_slope": 0.03,
        "salvage": 0.1,
    }
    env = gym.make(STOPPING, **arguments)
    assert (
        bound(gym.make(STOPPING, stopping=False, **arguments))
        < bound(env)
        < bound(env, "clairvoyant")
    )
    assert exact("optimal", env) == pytest.approx(bound(env), rel=1e-5)
    names = "myopic", "two_price", "fixed_price", "certainty_equivalent"
    values = {name: exact(name, env) for name in names}
    assert all(0 <= value <= bound(env) for value in values.values()), values
    assert values["two_price"] > values["fixed_price"]


def test_chain_reference_depends_on_its_symmetry_and_size():
    alike = {"routing": [[0.5, 0.5]] * 2}
    assert score("greedy", gym.make("MultiStore-v0", **alike), 200).reference_name == "optimum"
    for env in (
        gym.make("MultiStore-v0"),
        gym.make("MultiStore-v0", inventory=[200, 200], **alike),
    ):
        assert bound(env) == bound(env, "clairvoyant")
        assert "optimal" not in baselines.names(env)
        with pytest.raises(ValueError, match="clairvoyant"):
            bound(env, "optimum")
    with pytest.raises(ValueError, match="which segments"):
        expected_value(
            lambda seen: np.array([seen[2], 0]),
            gym.make("MultiStore-v0", inventory=[1, 1], **alike),
        )


def test_references_ignore_a_narrow_range_and_policies_do_not():
    for arguments in ({"price_range": [0, 2]}, {"actions": "discrete", "price_grid": [3, 1, 2]}):
        env = gym.make(STORE, **arguments)
        assert bound(env) == bound(gym.make(STORE))
        assert exact("optimal", env) < 0.95 * bound(env)
