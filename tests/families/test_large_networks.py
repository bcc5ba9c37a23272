"""The pairwise policy and the pathwise bound."""

import itertools
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from support import (
    NETWORK_FILE,
    cli,
    cli_json,
    data_file,
    exact,
    random_network,
    reference_rows,
    score,
)

from pricing_gym import baselines, bound
from pricing_gym.families.network import pathwise
from pricing_gym.families.network.solver import NetworkSolver

NETWORK = "AirlineNetwork-v0"


def solver_of(env):
    return NetworkSolver(env.unwrapped.problem)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference_rows("topaloglu_tight.csv"), ids=lambda r: r["instance"])
def test_the_gap_on_public_files_is_halved(row):
    env = gym.make(NETWORK, instance=data_file(f"topaloglu/{row['instance']}.txt"))
    result = score("pairwise", env, 500)
    assert result.reference_name == "pathwise"
    assert result.mean == pytest.approx(float(row["pairwise_revenue"]), rel=0.001)
    assert result.mean < result.reference < float(row["pathwise_bound"])
    gap_before = 1 - float(row["lagrangian_revenue"]) / float(row["lagrangian_bound"])
    assert 1 - result.fraction < gap_before / 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_pathwise_lies_between_the_optimum_and_the_concave_bound(seed):
    instance = random_network(seed)
    if seed % 4 == 3:
        instance["capacities"] += [0]
        instance["incidence"] += [[1] + [0] * (len(instance["fares"]) - 1)]
    env = gym.make(NETWORK, instance=instance)
    solver, optimum = solver_of(env), bound(env, "optimum")
    assert optimum <= bound(env, "pathwise") + 1e-9 <= bound(env, "concave_alp") + 1e-9
    for paired in (solver.paired, None):
        assert optimum <= pathwise._InformationRelaxation(solver.concave, paired).estimate().bound
    assert 0.97 * optimum < exact("pairwise", env) <= optimum + 1e-9


def test_with_two_legs_both_are_exact():
    env = gym.make(NETWORK)
    assert exact("pairwise", env) == pytest.approx(bound(env), rel=1e-9)
    assert bound(env, "pathwise") == pytest.approx(bound(env), rel=1e-5)
    assert bound(env, "concave_alp") > 1.001 * bound(env)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "revenue"), [("M1", 2142.9), ("M2", 2182.0), ("M3", 2129.2)])
def test_the_defaults_are_nearly_solved(model, revenue):
    env = gym.make(f"AirlineNetwork{model}-v0")
    assert score("pairwise", env).mean == pytest.approx(revenue, abs=1.5)
    assert bound(env) < bound(env, "pathwise") < 1.007 * bound(env)


@pytest.mark.parametrize("seed", [0, 5, 9])
def test_a_products_cost_is_the_fall_in_the_pairwise_value(seed):
    values = solver_of(gym.make(NETWORK, instance=random_network(seed))).paired
    instance = values.instance
    seats = np.array(list(itertools.product(*map(range, instance.capacities + 1))))
    period, mode = np.ones((2, len(seats)), int) * [[1], [instance.modes - 1]]
    _, waiting, costs = values.appraise(seats, period, mode)
    for product, fits in enumerate(instance.fits(seats).T):
        fewer = seats[fits] - instance.incidence[:, product].astype(int)
        after = values.appraise(fewer, period[fits], mode[fits])[1]
        assert costs[fits, product] == pytest.approx(waiting[fits] - after, abs=1e-9)
    later = [values.appraise(seats, period + 1, 0 * mode + m)[0] for m in range(instance.modes)]
    assert waiting == pytest.approx(instance.mode_transitions[1, -1] @ later)


@pytest.mark.parametrize("seed", [0, 2, 5, 9])
def test_no_seller_who_knows_the_season_has_less_regret(seed):
    """Against every sequence of decisions, with the legs' values as the penalty."""
    legs = solver_of(gym.make(NETWORK, instance=random_network(seed))).concave
    instance, relaxation = legs.instance, pathwise._InformationRelaxation(legs, None)

    def least(steps, seats):
        if not steps:
            return 0.0
        (period, mode, product), *rest = steps
        route = np.flatnonzero(instance.incidence[:, product])
        bids = legs.bid_prices(seats[None], np.array([period]), np.array([mode]))[0, route]
        gains = (legs.shares(period, mode, route, product) - bids)[seats[route] > 0]
        options = [np.maximum(gains, 0).sum() + least(rest, seats)]
        if len(gains) == len(route):
            fewer = seats - instance.incidence[:, product].astype(int)
            options.append(np.maximum(-gains, 0).sum() + least(rest, fewer))
        return min(options)

    found = []
    for modes, requests in zip(*pathwise._draw_seasons(instance, 20), strict=True):
        steps = [(t, modes[t], f) for t, f in enumerate(requests) if f < instance.products]
        found.append((relaxation._least_regret(modes, requests), least(steps, instance.capacities)))
    ours, true = np.transpose(found)
    assert (ours <= true + 1e-3).all() and ours.sum() >= 0.8 * true.sum() - 1e-3


def test_past_the_limit_the_concave_bound_is_the_reference():
    env = gym.make("AirlineNetworkM1-v0", spokes=20, capacity=100)
    assert "pairwise" not in baselines.names(env) and solver_of(env).reference_name == "concave_alp"
    for refused in (lambda: baselines.make("pairwise", env), lambda: bound(env, "pathwise")):
        with pytest.raises(ValueError, match=r"too large.*250,000,000.*concave_alp"):
            refused()


@pytest.mark.slow
def test_a_stored_row_is_shown_against_the_pathwise_bound(tmp_path):
    arguments = {"spokes": 3, "capacity": 9, "periods": 90}
    settings = [word for pair in arguments.items() for word in ("--set", "{}={}".format(*pair))]
    cli(
        "leaderboard", "AirlineNetworkM2-v0", *settings, "--episodes", 20, "--out", tmp_path / "new"
    )
    env, (path,) = gym.make("AirlineNetworkM2-v0", **arguments), tmp_path.glob("new/*.dlp.*")
    earlier = {"reference": bound(env, "concave_alp"), "reference_name": "concave_alp"}
    (tmp_path / "old.json").write_text(json.dumps(json.loads(path.read_text()) | earlier))
    cli("report", tmp_path / "old.json", "--out", tmp_path / "report")
    page = (tmp_path / "report/leaderboard.md").read_text()
    assert f"(pathwise), {bound(env):,.6g}" in page and "margin of four standard errors" in page
    assert bound(env) < earlier["reference"]


@pytest.mark.slow
def test_a_folder_of_files_gives_one_table(tmp_path):
    (folder := tmp_path / "networks").mkdir()
    (folder / "cheap.txt").write_text(NETWORK_FILE)
    (folder / "dear.txt").write_text(NETWORK_FILE.replace("96.5", "200"))
    (folder / "README.txt").write_text("Not a network.")
    command = "leaderboard", NETWORK, "--set", f"instance={folder}", "--out", tmp_path / "results"
    lines = [line.split() for line in cli(*command).stdout.splitlines()]
    assert [line[:3] for line in lines[-4:-2]] == [
        ["cheap", "optimum", "46.530"],
        ["dear", "optimum", "90.000"],
    ]
    assert {row["file"] for row in cli_json(*command)["results"]} == {"cheap", "dear"}
    shutil.rmtree(folder)
    cli("report", tmp_path / "results", "--out", tmp_path / "report")
    assert "| dear | optimum | 90.000 |" in (tmp_path / "report/leaderboard.md").read_text()
    folder.mkdir()
    assert "holds no .txt files" in cli(*command, code=2).stderr
