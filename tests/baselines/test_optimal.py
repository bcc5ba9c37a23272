"""`optimal` allows for holding its prices, and so nothing beats it."""

import functools
import json

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, cli, cli_json, first_action

from pricing_gym import advise, baselines, compare, evaluate
from pricing_gym.envs.suites import SUITES
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.leaderboard.rows import beats

RANKED = sorted({task.id for suite in SUITES.values() for task in suite.tasks})
PRICED = [
    "DecayBalancing-v0",
    "Nonperishable-v0",
    "NonperishableStopping-v0",
    "ProductVersioning-v0",
    "MultiStore-v0",
    "FiniteHorizon-v0",
    "SeasonLearning-v0",
]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", PRICED)
@pytest.mark.parametrize("is_slow", [False, True])
def test_the_held_price_wins_back_much_of_the_loss(env_id, is_slow):
    slow = {"ticks": 2} if env_id == "FiniteHorizon-v0" else {"clock": 1}
    env = gym.make(env_id, **(slow if is_slow else {}))
    held = baselines.make("optimal", env)
    now, gain = evaluate(held.at_each_instant(), env), compare(held, held.at_each_instant(), env)
    assert gain.mean > 4 * gain.std_error and gain.mean > 0.3 * (now.reference - now.mean)


def test_it_stops_when_one_more_step_is_not_worth_it():
    """The belief is just above the threshold, which a step would soon cross."""
    prior = {"kind": "points", "values": [3, 30], "weights": [0.73, 0.27]}
    env = gym.make("NonperishableStopping-v0", inventory=1, prior=prior)
    assert first_action("optimal", env)[1] == -1
    held = baselines.make("optimal", env)
    assert held.predict(env.reset(seed=0)[0])[0][1] == 1
    gain = compare(held, held.at_each_instant(), env)
    assert gain.mean > 4 * gain.std_error


def test_nothing_beats_it_in_the_official_results():
    for table in rank(read_results([ROOT / "results"])):
        rows = {row.name: row for row in table.rows}
        best = rows.get("optimal") or rows.get("best_response")
        assert bool(best) == (table.first.reference_name == "optimum")
        # Under a truth, `optimal` is as misled as anyone.
        if best and not table.first.knows_truth:
            assert best.rank == 1 and not any(beats(row, best) for row in table.rows), table.title


@pytest.mark.slow
@pytest.mark.parametrize("env_id", RANKED)
def test_every_baseline_still_earns_its_official_score(env_id):
    """The tests that read the official results rest on this one, which plays today's policies."""
    stored = [each for each in official_baselines() if each.env == env_id and not each.changed]
    assert stored
    env = gym.make(env_id)
    for result in {each.policy: each for each in stored if "sampled" not in each.policy}.values():
        now = evaluate(baselines.make(result.policy, env), env, 200)
        allowed = 5 * np.hypot(now.std_error, result.std_error) + 1e-4 * result.reference
        assert now.mean == pytest.approx(result.mean, abs=allowed), result.policy


@functools.cache
def official_baselines():
    return read_results(sorted(ROOT.glob("results/*/baselines")))


def test_advice_is_the_price_for_this_instant(tmp_path):
    stored = json.loads((ROOT / "tests/releases/0.1.0/scenario.json").read_text())
    scenario = stored | {"id": "FiniteHorizon-v0", "arguments": {"ticks": 2}, "calibration": None}
    (path := tmp_path / "season.json").write_text(json.dumps(scenario))
    assert advise(path).price == pytest.approx(1.4775, abs=1e-4)


def test_results_of_the_earlier_rule_stand_apart(tmp_path):
    command = "leaderboard", "FiniteHorizon-v0", "--episodes", 50, "--out", tmp_path / "new"
    cli(*command)
    (path,) = (tmp_path / "new").glob("*.optimal.*")
    earlier = json.loads(path.read_text()) | {"policy_digest": "", "revision": 0, "mean": 6.0}
    path.with_name("earlier.json").write_text(json.dumps(earlier))
    (table,) = rank(read_results([tmp_path / "new"]))
    means = {row.name: row.mean for row in table.rows}
    assert means["optimal (earlier rule)"] == 6 and means["optimal"] > 6.48
    assert table.rows[0].first.is_baseline


def test_a_table_takes_its_tightest_reference(tmp_path):
    chain = "MultiStore-v0", "--set", "inventory=[1,1]", "--episodes", 50
    cli_json("leaderboard", *chain, "--out", tmp_path)
    for path in tmp_path.glob("*.json"):  # As if all but one dated from before the optimum.
        stored = json.loads(path.read_text())
        if stored["policy"] == "random":
            optimum = stored["reference"]
        else:
            path.write_text(
                json.dumps(stored | {"reference": 9.0, "reference_name": "clairvoyant"})
            )
    (table,) = rank(results := read_results([tmp_path]))
    assert "exact optimum" in table.reference_text
    assert {row.name: row.fraction for row in table.rows} == pytest.approx(
        {result.policy: result.mean / optimum for result in results}
    )
