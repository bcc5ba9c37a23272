from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import highspy
import numpy as np
import pytest
from support import score

import pricing_gym
from pricing_gym.families.choice.cdlp import ChoiceLP
from pricing_gym.families.network.dlp import DeterministicLP


def instance_of(env_id, **arguments):
    return gym.make(env_id, **arguments).problem.model.instance


def solvers():
    choice, network = instance_of("ChoiceNetwork-v0"), instance_of("AirlineNetworkM1-v0")
    choice_lp, dlp = ChoiceLP(choice), DeterministicLP(network)
    return [
        lambda share: choice_lp.plan(choice.capacities * share, choice.periods).value,
        lambda share: dlp.bid_prices(
            network.capacities[None] * share, *np.zeros((2, 1), int)
        ).sum(),
    ]


@pytest.mark.parametrize("which", [0, 1])
def test_a_warm_start_that_fails_is_solved_again_from_scratch(which, monkeypatch):
    solve = solvers()[which]
    right = solve(0.5)
    status = highspy.Highs.getModelStatus

    def unknown_from_any_basis(highs):
        return highspy.HighsModelStatus.kUnknown if was_warm[-1] else status(highs)

    run, was_warm = highspy.Highs.run, []
    monkeypatch.setattr(
        highspy.Highs, "run", lambda highs: (was_warm.append(highs.getBasis().valid), run(highs))[1]
    )
    monkeypatch.setattr(highspy.Highs, "getModelStatus", unknown_from_any_basis)
    assert solve(0.5) == pytest.approx(right) and any(was_warm)


@pytest.mark.slow
def test_the_choice_based_lp_plays_the_hard_suites_hub():
    """On processors without AVX-512, one of these episodes' warm starts ends as `Unknown`."""
    (task,) = (task for task in pricing_gym.suite("hard") if task.name == "choice-hub")
    assert 0.9 < score("cdlp", gym.make(task.test), 400).fraction < 0.93


def test_threads_solve_what_one_thread_does():
    shares = np.linspace(0.1, 1, 40)
    with ThreadPoolExecutor(4) as pool:
        for solve in solvers():
            assert list(pool.map(solve, shares)) == pytest.approx(list(map(solve, shares)))
        envs = [gym.make("AirlineNetworkM1-v0", instance_seed=70 + k) for k in range(4)]
        bounds = list(pool.map(lambda env: pricing_gym.bound(env, "affine_alp"), envs))
    assert all(
        0 < b <= pricing_gym.bound(e, "dlp") + 1e-6 for b, e in zip(bounds, envs, strict=True)
    )
