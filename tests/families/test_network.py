import codecs
import json
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog
from support import (
    NETWORK_FILE,
    cli_json,
    data_file,
    exact,
    random_network,
    reference_rows,
    score,
    simulate,
    standard_error,
    tiny_networks,
)

from pricing_gym import baselines, bound
from pricing_gym.families.network import dlp as network_dlp
from pricing_gym.families.network.concave import solve_concave
from pricing_gym.families.network.dlp import DeterministicLP

NETWORK = "AirlineNetwork-v0"


@pytest.mark.slow
@pytest.mark.parametrize("instance", tiny_networks(), ids=lambda instance: instance["name"])
def test_tiny_networks(instance):
    env, values = gym.make(NETWORK, instance=instance), instance["values"]
    ours = {
        "dp_value": bound(env),
        "concave_alp_bound": baselines.make("sampled_reduced_alp", env, samples="all").lp_value,
        "affine_alp_bound": bound(env, "affine_alp"),
        "dlp_bound": bound(env, "dlp"),
        "resolved_dlp_revenue": exact("dlp", env),
        "accept_all_revenue": exact("accept_all", env),
        "equal_split_bound": solve_concave(env.unwrapped.problem.model.instance, ()).start_value(),
    }
    assert ours == pytest.approx(values, rel=1e-6)
    assert baselines.make("sampled_alp", env, samples="all").lp_value == pytest.approx(
        values["concave_alp_bound"], rel=1e-6
    )
    assert 1 - 1e-8 <= bound(env, "concave_alp") / values["concave_alp_bound"] <= 1.001
    assert exact("optimal", env) == pytest.approx(values["dp_value"], rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_are_ordered_and_the_simulator_agrees(seed):
    instance = random_network(seed)
    env = gym.make(NETWORK, instance=instance)
    optimum, concave, affine, dlp = (
        bound(env, name) for name in ("optimum", "concave_alp", "affine_alp", "dlp")
    )
    reduced = baselines.make("sampled_reduced_alp", env, samples="all").lp_value
    assert np.diff([optimum, reduced, concave, affine, dlp]).min() > -1e-7 * dlp
    assert concave <= 1.001 * reduced
    returns, _ = simulate(baselines.make("optimal", env), NETWORK, 20_000, instance=instance)
    assert abs(returns.mean() - optimum) < 4 * standard_error(returns)


@pytest.mark.slow
@pytest.mark.parametrize(
    (
        "model",
        "dlp",
        "affine",
        "concave",
        "optimum",
        "concave_revenue",
        "dlp_revenue",
        "accept_all",
    ),
    [
        ("M1", 2378.68, 2286.64, 2209.60, 2145.82, 2123, 2062, 1808.04),
        ("M2", 2546.22, 2393.84, 2246.49, 2184.71, 2164, 2119, 1839.49),
        ("M3", 2543.10, 2343.96, 2200.74, 2132.07, 2114, 2065, 1840.56),
    ],
)
def test_default_instances(
    model, dlp, affine, concave, optimum, concave_revenue, dlp_revenue, accept_all
):
    env = gym.make(f"AirlineNetwork{model}-v0")
    assert env.unwrapped.problem.model.instance.fares[:3] == pytest.approx(
        [75.0824, 144.6753, 68.9320], abs=5e-5
    )
    ours = [bound(env, "dlp"), bound(env, "affine_alp"), bound(env), exact("accept_all", env)]
    assert ours == pytest.approx([dlp, affine, optimum, accept_all], abs=0.005)
    assert bound(env, "concave_alp") == pytest.approx(concave, rel=0.002)
    assert [score(name, env).mean for name in ("concave_alp", "dlp")] == pytest.approx(
        [concave_revenue, dlp_revenue], rel=0.003
    )


@pytest.mark.slow
@pytest.mark.parametrize("row", reference_rows("topaloglu.csv"), ids=lambda row: row["instance"])
def test_public_files(row):
    path = data_file(f"topaloglu/{row['instance']}.txt")
    env = gym.make(NETWORK, instance=path)
    assert round(bound(env, "dlp")) == int(row["published_dlp_bound"])
    assert bound(env, "affine_alp") == pytest.approx(float(row["our_affine_bound"]), abs=0.005)
    results = {
        each["policy"]: each
        for each in cli_json(
            "leaderboard", NETWORK, "--set", f"instance={path}", "--episodes", 300
        )["results"]
    }
    assert results["dlp"]["reference_name"] == "pathwise"
    assert (
        max(each["mean"] for each in results.values())
        < results["dlp"]["reference"]
        < float(row["published_lagrangian_bound"])
    )
    assert results["concave_alp"]["mean"] > 0.99 * float(row["published_revenue_lagrangian"])
    error = math.hypot(results["accept_all"]["std_error"], float(row["our_revenue_accept_all_se"]))
    assert abs(results["accept_all"]["mean"] - float(row["our_revenue_accept_all"])) < 4 * error
    assert score("dlp", env, 1000, resolves=5).mean == pytest.approx(
        float(row["our_revenue_dlp5"]), rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["accept_all", "dlp", "affine_alp", "concave_alp", "pairwise", "optimal"]
)
def test_a_policy_earns_the_same_in_each_mode(name):
    modes = ["offer_set", "accept"] + ["bid_prices"] * (name not in ("optimal", "pairwise"))
    envs = [
        gym.make("AirlineNetworkM3-v0", spokes=2, capacity=3, periods=30, actions=mode)
        for mode in modes
    ]
    scores, values = [score(name, env) for env in envs], [exact(name, env) for env in envs]
    assert len({each.raw_mean for each in scores}) == 1
    assert np.ptp(values) < 1e-9
    assert all(abs(each.mean - values[0]) <= 4 * each.std_error + 1e-9 for each in scores)


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["pathwise", "concave_alp"])
def test_an_approximation_scores_without_bias(reference, monkeypatch):
    if reference == "concave_alp":
        monkeypatch.setattr("pricing_gym.families.network.pairwise.MAX_ENTRIES", 0)
    # Two markets, since solutions are shared.
    periods = 100 + (reference == "pathwise")
    env = gym.make("AirlineNetworkM2-v0", spokes=2, capacity=18, periods=periods)
    result = score("accept_all", env)
    assert result.reference_name == reference and result.reference > bound(env, "optimum")
    assert (
        abs(result.mean - exact("accept_all", env))
        < 4 * result.std_error
        < 2 * result.raw_std_error
    )


def test_a_full_leg_closes_only_its_own_products():
    requests = [[list(row)] for row in np.eye(3)[[0, 0, 2, 1, 1]]]
    instance = {
        "periods": 5,
        "capacities": [1, 3],
        "incidence": [[1, 0, 1], [0, 1, 1]],
        "fares": [10, 20, 50],
        "arrival_probabilities": requests,
    }
    env = gym.make(NETWORK, instance=instance)
    env.reset(seed=0)
    steps = [env.step(np.ones(3, dtype=np.int8)) for _ in range(5)]
    assert [step[1] for step in steps] == [10, 0, 0, 20, 20]
    assert steps[-1][0] == pytest.approx([0, 1 / 3, 0])
    assert env.unwrapped.action_masks().tolist() == [True, False, True, True, True, False]
    tied = gym.make(NETWORK, instance=instance, actions="bid_prices")
    for bid, reward in ((10, 10), (10.001, 0)):
        tied.reset(seed=0)
        assert tied.step(np.float32([bid / 25 - 1, 1]))[1] == reward


def test_a_free_seat_counts_as_a_sale():
    chances = {"arrival_probabilities": [[[1, 0]], [[0, 1]]], "incidence": [[1, 1]]}
    env = gym.make(NETWORK, instance={"periods": 2, "capacities": [2], "fares": [0, 9], **chances})
    env.reset(seed=0)
    assert env.step([1, 1])[4] == {"time": 1, "price": 0, "sales": 1}


@pytest.mark.parametrize(("seats", "chance"), [(0, 0.01), (3, 0), (3, 1e-9)])
def test_a_huge_fare_that_hardly_sells_leaves_the_bounds_in_order(seats, chance):
    instance = {
        "periods": 12,
        "capacities": [3, 2, seats],
        "incidence": [[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]],
        "fares": [1, 2, 2.5, 2e9],
        "arrival_probabilities": [[[0.3, 0.2, 0.3, chance]]] * 12,
    }
    env = gym.make(NETWORK, instance=instance)
    bounds = [
        bound(env, name) for name in ("optimum", "pathwise", "concave_alp", "affine_alp", "dlp")
    ]
    assert np.diff(bounds).min() > -1e-7 * bounds[0] and bounds[-1] < 1.2 * bounds[0]


@pytest.mark.slow
def test_periods_that_share_a_division_of_fares_still_give_a_close_bound(monkeypatch):
    instance = gym.make("AirlineNetworkM2-v0").unwrapped.problem.model.instance
    free, equal = solve_concave(instance).start_value(), solve_concave(instance, ()).start_value()
    monkeypatch.setattr("pricing_gym.families.network.concave._MOST_VARIABLES", 500)
    assert free < solve_concave(instance).start_value() < (9 * free + equal) / 10
    with pytest.raises(ValueError, match="for the concave bound"):
        bound(gym.make("AirlineNetworkM1-v0", spokes=50, periods=20_000))


def test_dlp_lanes_whose_pivots_fail_are_solved_anew(monkeypatch):
    instance = gym.make("AirlineNetworkM2-v0").unwrapped.problem.model.instance
    state = np.random.default_rng(0).integers(0, 6, (40, 6)), np.full(40, 50), np.ones(40, int)
    expected, pivot = DeterministicLP(instance).bid_prices(*state), network_dlp.duals_from_basis

    def failing(*arguments):
        duals = pivot(*arguments)
        duals[::2] = np.nan
        return duals

    monkeypatch.setattr(network_dlp, "duals_from_basis", failing)
    assert DeterministicLP(instance).bid_prices(*state) == pytest.approx(expected, abs=1e-7)
    assert len(np.unique(expected[::2].round(6), axis=0)) > 5


def test_dlp_bid_prices_are_optimal_duals_whatever_came_before():
    instance = gym.make("AirlineNetworkM2-v0").unwrapped.problem.model.instance
    seats, period = np.random.default_rng(0).integers(0, 6, (300, 6)), np.repeat([3, 50, 70], 100)
    mode = np.repeat([0, 1, 2], 100)
    bids = DeterministicLP(instance).bid_prices(seats, period, mode)
    used = baselines.make("dlp", env := gym.make("AirlineNetworkM2-v0"))
    action, _ = used.predict(seen := env.reset(seed=0)[0])
    assert np.array_equal(pickle.loads(pickle.dumps(used)).predict(seen)[0], action)
    for lane in range(0, 300, 7):
        demand, one = instance.demand_to_come[period[lane], mode[lane]], slice(lane, lane + 1)
        assert DeterministicLP(instance).bid_prices(seats[one], period[one], mode[one])[
            0
        ] == pytest.approx(bids[lane], abs=1e-7)
        best = -linprog(
            -instance.fares,
            instance.incidence,
            seats[lane],
            bounds=np.column_stack([0 * demand, demand]),
        ).fun
        assert seats[lane] @ bids[lane] + demand @ np.maximum(
            instance.fares - bids[lane] @ instance.incidence, 0
        ) == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sampled_alp", "sampled_reduced_alp"])
def test_sampled_methods_price_well_and_refuse_large_networks(name):
    env = gym.make("AirlineNetworkM1-v0", spokes=2, capacity=3, periods=40)
    policy = baselines.make(name, env, samples=1500)
    assert policy.lp_value <= bound(env, "concave_alp")
    assert exact(name, env, samples=1500) > (bound(env) + exact("accept_all", env)) / 2
    with pytest.raises(ValueError, match=r"rows.*concave_alp"):
        baselines.make(name, gym.make("AirlineNetworkM1-v0", spokes=8, capacity=40, periods=600))


def test_an_optimum_that_would_not_fit_is_refused():
    env = gym.make("AirlineNetworkM1-v0", spokes=20, capacity=100)
    with pytest.raises(ValueError, match="concave_alp"):
        bound(env, "optimum")
    assert "optimal" not in baselines.names(env)


@pytest.mark.parametrize(
    "content",
    [
        NETWORK_FILE.encode(),
        codecs.BOM_UTF8 + NETWORK_FILE.replace("\n", "\r\n").encode(),
        NETWORK_FILE.replace("\t", "  ").replace("\n", " # é\n\n").encode("cp1252"),
        NETWORK_FILE.encode("utf-16"),
        NETWORK_FILE.replace("[ ", "[").rstrip().encode(),
    ],
)
def test_a_file_reads_however_it_is_saved(tmp_path, content):
    (tmp_path / "network.txt").write_bytes(content)
    instance = gym.make(
        NETWORK, instance=str(tmp_path / "network.txt")
    ).unwrapped.problem.arguments["instance"]
    assert (instance["capacities"], instance["fares"], instance["incidence"]) == (
        [3, 4],
        [24, 96.5],
        [[1, 1], [0, 1]],
    )
    assert instance["arrival_probabilities"] == [[[0.25, 0.42]], [[0, 0]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NETWORK_FILE[:-10], "line 11.*truncated"),
        (NETWORK_FILE[: NETWORK_FILE.index("1\t[")], "line 10.*ends before period 1"),
        (NETWORK_FILE.replace("0.25", "-0.25"), "line 10.*negative"),
        (NETWORK_FILE.replace("0.25", "nan"), "line 10.*must be a number"),
        (NETWORK_FILE.replace("0.25", "0.75"), "line 10.*sum to 1.17"),
        (NETWORK_FILE.replace("1 2 1 96.5", "1 3 1 96.5"), "line 9.*from 0 to 3, which is missing"),
        (NETWORK_FILE + "2 x\n", "line 12.*more data"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "network.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        gym.make(NETWORK, instance=tmp_path / "network.txt")


@pytest.mark.parametrize("actions", ["offer_set", "bid_prices", "accept"])
def test_the_dlp_may_refuse_ties(actions):
    """One leg whose cheap fare is marginal: the bid price is that fare."""
    instance = {
        "periods": 10,
        "capacities": [2],
        "incidence": [[1, 1]],
        "fares": [10, 100],
        "arrival_probabilities": [[[1, 0]]] * 9 + [[[0, 1]]],
    }
    env = gym.make("AirlineNetwork-v0", instance=instance, actions=actions)
    for ties, sells in (("sell", 10), ("refuse", 0)):
        action, _ = baselines.make("dlp", env, ties=ties).predict(env.reset(seed=0)[0])
        assert env.step(action)[1] == sells


@pytest.mark.parametrize("name", ["sampled_alp", "sampled_reduced_alp"])
def test_sampled_values_fall_with_time(name):
    env = gym.make("AirlineNetworkM2-v0", spokes=2, capacity=3, periods=20)
    policy = baselines.make(name, env, samples=60)
    instance, table = policy.model.instance, policy._solution[1].table
    later = np.einsum("nmk,nklx->nmlx", instance.mode_transitions, table[1:])
    assert (table[:-1] >= later - 1e-5)[instance.mode_chances > 0].all()


def test_a_json_file_is_read_as_its_dict_is(tmp_path):
    instance = gym.make(
        "AirlineNetworkM1-v0", spokes=1, periods=5
    ).unwrapped.problem.model.instance.as_json()
    (path := tmp_path / "airline.json").write_text(json.dumps(instance, indent=1))
    from_file, from_dict = (
        gym.make("AirlineNetwork-v0", instance=each) for each in (path, instance)
    )
    assert from_file.unwrapped.problem.arguments == from_dict.unwrapped.problem.arguments
