"""`pricing-gym explain` finds a mistake where it was planted."""

import gymnasium as gym
import numpy as np
import pytest
from cases import CASES
from support import IDS, ROOT, cli, cli_json

from pricing_gym import baselines, batched, state
from pricing_gym.explanation.losses import explain


def planted(env_id, change, episodes=1000, **arguments):
    """The explanation of `optimal` with `change(actions, state)` applied, and the added loss."""
    env = gym.make(env_id, **arguments)
    optimal = baselines.make("optimal", env)
    policy = batched(lambda seen: change(optimal.predict(seen)[0], state(env, seen)))
    found, best = (explain(each, env, episodes, 0, True) for each in (policy, optimal))
    assert all(abs(loss.points) < 1e-3 for loss in best.by_mistake.values())
    assert found.total.points == pytest.approx(100 * (1 - found.score.fraction))
    return found, found.total.points - best.total.points


@pytest.mark.parametrize("env_id", ["DecayBalancing-v0", "FiniteHorizon-v0", "TwoMarkets-v0"])
def test_a_mistake_at_one_stock_level(env_id):
    found, added = planted(
        env_id, lambda actions, known: actions - 0.2 * (known["stock"] == 3)[:, None]
    )
    (group,) = (group for group in found.by_axis["stock"] if group.low == 3)
    assert 0.9 * added < group.loss.points < 1.1 * added
    assert found.by_mistake["price too low"].points > 0.9 * added
    worst = found.costliest_states[0]
    assert worst.ranges["stock"] == (3, 3) and worst.action < worst.best_action


def test_a_mistake_in_one_stretch_of_time():
    def change(actions, known):
        return actions + 0.2 * ((known["time_left"] > 4) & (known["time_left"] < 6))[:, None]

    found, added = planted("FiniteHorizon-v0", change)
    inside = [g.loss.points for g in found.by_axis["time_left"] if g.low > 3.9 and g.high < 6.1]
    assert min(sum(inside), found.by_mistake["price too high"].points) > 0.9 * added


@pytest.mark.parametrize(
    ("env_id", "product"), [("AirlineNetworkM1-v0", 6), ("ChoiceNetwork-v0", 1)]
)
def test_a_mistake_on_one_product(env_id, product):
    found, added = planted(
        env_id, lambda actions, _: actions * (np.arange(actions.shape[1]) != product), 200
    )
    (losses,) = (
        each for name, each in found.by_subject.items() if name.startswith(f"product {product} ")
    )
    assert losses["wrongly refused"].points > 0.9 * added > 0.1


def test_stopping_too_early_has_its_own_line():
    def change(actions, known):
        return np.where((known["stock"] == 4)[:, None], 1, actions)

    found, added = planted("NonperishableStopping-v0", change)
    assert found.by_mistake["stopped too early"].points > 0.9 * added


def test_under_a_truth_the_best_action_is_that_of_the_true_market():
    env = gym.make("FiniteHorizon-v0", truth={"arrival_rate": 8})
    found = explain(baselines.make("optimal", env), env, 200, 0, True)
    assert found.by_mistake["price too low"].points > 0.95 * found.total.points > 1


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_the_command_on_every_id(env_id, tmp_path):
    case = CASES[env_id]
    changes = ["--set", "observation=history"] * case.has_history
    command = "explain", env_id, "--policy", "random", "--episodes", 50, *changes
    found = cli_json(*command, "--out", tmp_path / "loss.svg")
    parts = [*found["by_mistake"].values(), found["remainder"]]
    assert sum(part["points"] for part in parts) == pytest.approx(found["total"]["points"])
    assert found["total"]["points"] == pytest.approx(100 * (1 - found["score"]["fraction"]))
    assert found["is_exact"] == (found["baseline"] is None) and (tmp_path / "loss.svg").exists()
    assert ("only a bound" in cli(*command).stdout) != found["is_exact"]


@pytest.mark.slow
def test_a_suites_task(tmp_path):
    task = "--suite", "hard", "market-third", "--policy", ROOT / "results/hard/ppo"
    assert "price too high" in cli("explain", *task, "--episodes", 50).stdout
    cli("show", *task, "--out", tmp_path / "episode.png")
    assert "two-markets" in cli("explain", "--suite", "hard", "--policy", "greedy", code=2).stderr
