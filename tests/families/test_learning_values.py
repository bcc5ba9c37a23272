"""The store, versioning and chain solvers, against independent values and against each other."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import (
    DEMANDS,
    exact,
    first_action,
    floats,
    gamma,
    more_values,
    points,
    reference_rows,
    row_id,
    score,
)

from pricing_gym import baselines, bound, expected_value, thresholds

STORE, STOPPING = "DecayBalancing-v0", "NonperishableStopping-v0"


@pytest.mark.slow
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


@pytest.mark.slow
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
    found = thresholds(nonperishable(row, 1e-3, False))
    assert found.stock[-1] == int(row["inventory"])
    assert found.stop[-1] == pytest.approx(float(row["stop_optimal"]), abs=1e-5)
    assert found.break_even[-1] == pytest.approx(float(row["break_even"]), abs=2e-5)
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("env_id", "arguments"), [(STORE, {}), (STORE, {"inventory": 60}), ("MultiStore-v0", {})]
)
def test_decay_balancings_tables_keep_its_prices(env_id, arguments):
    envs = gym.make_vec(env_id, 200, **arguments)
    policy, seen = baselines.make("decay_balancing", envs), envs.reset(seed=0)[0]
    for _ in range(15):
        stock, _ = policy.observer.read(seen)
        # Once all is sold the episode is over, and no price is posted.
        stock, belief = policy.observer.read(seen[stock.any(1)].astype(float))
        stock = np.maximum(stock, 1)
        value = policy.solver.known_rate.expected(stock, belief)
        wanted = policy.model.demand.balanced(value / belief.mean)
        assert policy.offers(stock, belief, None) == pytest.approx(wanted, rel=1e-5)
        seen = envs.step(policy.predict(seen)[0])[0]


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


@pytest.mark.slow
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


@pytest.mark.parametrize("row", more_values("MultiStore-v0"), ids=lambda row: str(row["values"]))
def test_two_segments(row):
    optimum = bound(gym.make("MultiStore-v0", **row["arguments"]))
    assert optimum == pytest.approx(row["values"]["optimum"], rel=1e-5)


@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize(
    "priors", [[gamma(0.04, 0.001), gamma(2, 0.2)], [gamma(900, 1), gamma(1, 50)]], ids=str
)
def test_two_segments_with_a_store_each_are_two_stores(demand, priors):
    routing = [[1, 0], [0, 0], [0, 1]]  # Nobody visits the store in the middle.
    chain = gym.make(
        "MultiStore-v0", inventory=[2, 1, 1], routing=routing, priors=priors, demand=demand
    )
    stores = [
        gym.make(STORE, inventory=x, prior=p, demand=demand)
        for x, p in zip((2, 1), priors, strict=True)
    ]
    assert bound(chain) == pytest.approx(sum(map(bound, stores)), rel=2e-5)
    if demand["kind"] == "exponential":
        for name in ("optimal", "certainty_equivalent"):
            apart = sum(exact(name, store) for store in stores)
            assert exact(name, chain) == pytest.approx(apart, rel=2e-5)


def test_the_default_chain_has_a_tight_score():
    found = score("decay_balancing", gym.make("MultiStore-v0"))
    assert found.reference_name == "optimum" and found.std_error < 1e-4 * found.reference


def test_the_linear_bounds_hold_the_optimum():
    for chance in (0.01, 0.1, 0.4, 0.9):
        prior = points([30, 3], [chance, 1 - chance])
        env = gym.make(STOPPING, prior=prior)
        (low, high), (limit_low, limit_high) = (
            (found := thresholds(env)).value_bounds,
            found.limit_bounds,
        )
        assert low * (1 - 1e-9) <= bound(env) <= high * (1 + 1e-9)
        assert (
            limit_low * (1 - 1e-9)
            <= bound(gym.make(STOPPING, prior=prior, inventory=150))
            <= limit_high * (1 + 1e-9)
        )
        assert limit_low == pytest.approx(10 / math.e * max(0.3 + 2.7 * chance, 1))
    # The thresholds and the value at the high rate are those of the reference file.
    (row,) = [
        r
        for r in reference_rows("nonperishable_thresholds.csv")
        if r["inventory"] == "5" and r["theta_high"] == "3.0" and r["demand"] == "exponential"
    ]
    reward, top = float(row["terminal_reward"]), float(row["known_high"])
    lines = [
        np.interp(0.7, [float(row[f"stop_{side}_bound"]), 1], [reward, top])
        for side in ("lower", "upper")
    ]
    assert thresholds(nonperishable(row, 0.7, True)).value_bounds == pytest.approx(lines, rel=1e-5)


def test_thresholds_at_their_ends():
    assert thresholds(gym.make(STOPPING, terminal_reward=0)).stop.max() == 0
    rich = thresholds(gym.make(STOPPING, terminal_reward=99))
    assert rich.stop.min() == rich.break_even.min() == 1 and rich.value_bounds is None
    for env in (gym.make(STORE), gym.make(STOPPING, terminal_slope=1), gym.make("CartPole-v1")):
        with pytest.raises(ValueError, match="two points"):
            thresholds(env)


def test_rules_that_stop_at_the_optimal_belief():
    env = gym.make(STOPPING, prior=points([5, 20], [0.6, 0.4]))
    names = "myopic", "lower_bound", "upper_bound", "hybrid"
    losses = [100 * (1 - exact(name, env, stop="optimal") / bound(env)) for name in names]
    assert losses == pytest.approx([2.73, 3.84, 0.65, 0.91], abs=0.005)
    with pytest.raises(ValueError, match="needs stopping"):
        baselines.make("myopic", gym.make("Nonperishable-v0"), stop="optimal")


@pytest.mark.parametrize(
    "arguments", [{"inventory": 1}, {"inventory": 4}, {"actions": "discrete"}], ids=str
)
def test_one_change_at_the_best_time(arguments):
    env = gym.make("Nonperishable-v0", clock=100, **arguments)
    policy = baselines.make("two_price", env, switch="best")
    value = expected_value(policy, env)
    assert 1.005 * exact("two_price", env) < value < bound(env)
    tried = policy.actions.nearest(np.linspace(0, policy.actions.high, 500))[:, 0]
    assert value >= policy.plan.values(tried).max() * (1 - 1e-7)
    played = score("two_price", env, 4000, switch="best")
    assert abs(played.mean - value) < 4 * played.std_error < 0.005 * value


def test_the_best_change_for_one_unit_has_a_closed_form():
    def loss(plan):
        first, second, time = plan
        early, late = (np.array([5, 80]) * math.exp(-price) for price in (first, second))
        unsold = np.exp(-(1 + early) * time)
        value = (1 - unsold) * early / (1 + early) * (first + 10 / math.e)
        return -(value + unsold * late / (1 + late) * (second + 10 / math.e)) @ [0.7, 0.3]

    best = optimize.differential_evolution(loss, [(0, 4), (0, 4), (0, 1)], seed=0, tol=1e-7)
    value = exact("two_price", gym.make("Nonperishable-v0", inventory=1), switch="best")
    assert value == pytest.approx(-best.fun, rel=2e-5)


@pytest.mark.parametrize("demand", [DEMANDS[0], DEMANDS[3], DEMANDS[4]], ids=str)
@pytest.mark.parametrize("shape", [0.04, 4])
def test_the_guarantee_of_decay_balancing(demand, shape):
    env = gym.make(STORE, inventory=1, prior=gamma(shape, 0.01), demand=demand)
    policy = baselines.make("decay_balancing", env)
    capped, _ = integrate.quad(stats.gamma(shape).sf, 0, shape)
    kappa = shape / capped
    assert policy.kappa == pytest.approx(kappa)
    expected = {"exponential": 1 / (1 + math.log(kappa)), "logit": 1 / (1 + math.log(kappa) / 1.27)}
    assert policy.guarantee == pytest.approx(expected.get(demand["kind"], kappa**-0.5))
    assert policy.guarantee < expected_value(policy, env) / bound(env)
    for other in (
        gym.make(STOPPING),
        gym.make("MultiStore-v0"),
        gym.make(STORE, demand=DEMANDS[1]),
    ):
        with pytest.raises(ValueError, match="the guarantee is for"):
            _ = baselines.make("decay_balancing", other).guarantee


def test_chain_reference_depends_on_its_symmetry_and_size():
    alike = {"routing": [[0.5, 0.5]] * 2}
    assert score("greedy", gym.make("MultiStore-v0", **alike), 200).reference_name == "optimum"
    for env in (
        gym.make("MultiStore-v0", inventory=[30, 30]),
        gym.make("MultiStore-v0", routing=[[1, 0.5, 0], [0, 0.5, 1]], priors=[gamma(1, 1)] * 3),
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
