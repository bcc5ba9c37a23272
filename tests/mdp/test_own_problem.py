"""What a user's own finite problem gets, and what they are told of their mistakes."""

import pickle
import pydoc
import re
import shutil
from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3
from support import ROOT, as_a_new_program, cli

import pricing_gym
from pricing_gym import baselines, mdp
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results


@pytest.fixture(autouse=True)
def forget_registrations():
    with as_a_new_program():
        yield


@dataclass(frozen=True)
class Kiosk(mdp.FiniteMDP):
    """Sell a few umbrellas."""

    umbrellas: int = 3
    periods: int = 8

    def states(self):
        return {"left": range(self.umbrellas + 1)}

    def actions(self):
        return {"fare": [4, 6, 8.5]}

    def start(self):
        return {"left": self.umbrellas}

    def outcomes(self, state, action):
        sale = np.exp(-action.fare / 6) * (state.left > 0)
        yield mdp.Outcome(sale, reward=action.fare, left=state.left - 1)
        yield mdp.Outcome(1 - sale)


def made(definition=Kiosk, **arguments):
    pricing_gym.register("Kiosk-v0", definition)
    return gym.make("Kiosk-v0", **arguments)


def test_it_speaks_in_the_users_names_and_units():
    env = made(render_mode="ansi")
    observation, _ = env.reset(seed=0)
    assert pricing_gym.state(env, observation) == {"left": 3, "period": 0, "time_left": 8}
    assert pricing_gym.optimal_value(env, observation) == pytest.approx(pricing_gym.bound(env))
    assert env.step(2)[4] == {"time": 1, "fare": 8.5}
    assert "left" in env.render() and "fare 8.5" in env.render()
    assert "Sell a few umbrellas." in pydoc.render_doc(env.unwrapped)
    rule = mdp.rule(lambda state: {"fare": np.where(state.period < 4, 8.5, 4)}, env)
    steps = pricing_gym.trace(rule, env, episodes=20)
    assert np.array_equal(steps["fare"], np.where(steps["period"] < 4, 8.5, 4))
    assert steps["left"].max() == 3
    assert "fare" in cli("explain", "Kiosk-v0", "--policy", "myopic", "--episodes", 50).stdout
    assert pickle.loads(pickle.dumps(env.unwrapped)).step(0)[1] == env.step(0)[1]


@pytest.mark.slow
@pytest.mark.parametrize("actions", ["discrete", "scaled"])
def test_the_checkers_pass(actions):
    env = made(actions=actions).unwrapped
    check_env(env)
    check_env_for_sb3(env)


def test_customers_may_be_the_rows_of_a_data_frame():
    @dataclass(frozen=True)
    class Regulars(Kiosk):
        customers: pd.DataFrame = field(
            default_factory=lambda: pd.DataFrame({"budget": [5, 7, 9, 9]}, index=[7, 3, 5, 1])
        )

        def contexts(self):
            return self.customers

        def outcomes(self, state, action):
            yield mdp.Outcome(1, action.fare * (action.fare <= state.budget))

    assert pricing_gym.bound(made(Regulars)) == pytest.approx(8 * (4 + 6 + 8.5 + 8.5) / 4)


def test_a_class_that_is_written_again_is_solved_again():
    def with_reward(reward):
        class Same(Kiosk):
            def outcomes(self, state, action):
                yield mdp.Outcome(1, reward)

        return Same

    for reward in (1, 2):
        with as_a_new_program():
            assert pricing_gym.bound(made(with_reward(reward))) == 8 * reward


def outcomes(*listed):
    return {"outcomes": lambda self, s, a: [each(s, a) for each in listed]}


def branching(self, state, action):
    if state.left > 0:
        yield mdp.Outcome(1)


O = mdp.Outcome  # noqa: E741
MISTAKES = [
    (
        outcomes(lambda s, a: O(1 - a.fare / 8), lambda s, a: O(a.fare / 8)),
        "state left=0, with the action fare=8.5, outcome 1 has the chance -0.0625",
    ),
    (outcomes(lambda s, a: O(s.left / s.left)), "left=0, .* outcome 1 has the chance nan"),
    (outcomes(lambda s, a: O(0.5), lambda s, a: O(0.4)), "fare=4, the chances sum to 0.9,"),
    (
        outcomes(lambda s, a: O(1, left=s.left - 1)),
        r"left=0, .* outcome 1 takes left to -1, which is not on its list \(0, 1, 2, 3\)",
    ),
    (
        outcomes(lambda s, a: O(1, left=np.where(s.period == 5, 9, s.left))),
        "left=0 of period 5, .* takes left to 9",
    ),
    (outcomes(lambda s, a: O(1, lft=0)), "lft.*left"),
    (outcomes(lambda s, a: O(1, s.lft)), "state has no variable 'lft'; it has left, period"),
    (outcomes(lambda s, a: O(1, a.price)), "action has no variable 'price'; it has fare"),
    (outcomes(lambda s, a: O(1, 1 / s.left)), "left=0, .* the reward inf, which must be finite"),
    (outcomes(lambda s, a: O([0.2, 0.3, 0.5])), r"chance of outcome 1 has the shape \(3,\)"),
    (outcomes(lambda s, a: (1, 0)), "must yield one or more mdp.Outcome"),
    ({"outcomes": branching}, r"line \d+ of test_own_problem.py: .* write np.where"),
    ({"outcomes": mdp.FiniteMDP.outcomes}, "outcomes is missing"),
    ({"start": lambda self: {"left": 4}}, r"start\(\) has left=4, which is not on its list"),
    ({"start": lambda self: {}}, r"start\(\).*left"),
    ({"states": lambda self: {"left": [0, 1, 1, 3]}}, "the same value twice"),
    ({"states": lambda self: {"left": ["low", "high"]}}, "a number for any category"),
    ({"states": lambda self: {"reward": [0]}}, "the name reward .* is taken"),
    ({"final_reward": lambda self, s: np.log(s.left)}, "final_reward is -inf in the state left=0"),
    ({"discount": 1.5}, "discount must be"),
    ({"__annotations__": {"fee": float}, "fee": 1.0}, r"put @dataclass\(frozen=True\) above it"),
]


@pytest.mark.parametrize(("methods", "message"), MISTAKES)
def test_a_mistake_is_named(methods, message):
    with pytest.raises(ValueError, match=message):
        made(type("Mistaken", (Kiosk,), methods)).reset()


def test_an_episode_that_may_never_end_is_refused():
    @dataclass(frozen=True)
    class Endless(Kiosk):
        periods: None = None

    with pytest.raises(ValueError, match="may never end; give it periods, or a discount"):
        made(Endless)


def test_a_table_past_the_limit_is_refused_with_its_factors():
    message = "10,000,000,000 states (100000 × 100000) × 3 actions × 2 outcomes"

    class Vast(Kiosk):
        def states(self):
            return {"left": range(100_000), "other": range(100_000)}

        def start(self):
            return {"left": 3, "other": 0}

    with pytest.raises(ValueError, match=re.escape(message)):
        made(Vast).reset()


def test_a_rule_must_keep_to_the_lists():
    env = made()
    with pytest.raises(ValueError, match=r"fare=5, which is not on its list \(4, 6, 8.5\)"):
        pricing_gym.evaluate(mdp.rule(lambda state: {"fare": 5}, env), env)
    with pytest.raises(ValueError, match="price"):
        pricing_gym.evaluate(mdp.rule(lambda state: {"price": 4}, env), env)


def test_a_share_needs_a_positive_optimum():
    env = made(type("Costs", (Kiosk,), outcomes(lambda s, a: O(1, -a.fare))))
    assert pricing_gym.bound(env) == -32
    with pytest.raises(ValueError, match="add a constant to the rewards"):
        pricing_gym.evaluate(baselines.make("random", env), env)


@pytest.mark.slow
def test_results_from_before_and_after_an_edit_are_not_mixed(tmp_path):
    path = tmp_path / "kiosk.py"
    shutil.copy(ROOT / "examples/kiosk.py", path)
    command = ("leaderboard", "kiosk:Kiosk-v0", "--episodes", 50, "--out")
    cli(*command, "scores/before", cwd=tmp_path)
    # A change that leaves the optimum as it is.
    path.write_text(path.read_text().replace("[4, 6, 8, 10]", "[0.5, 4, 6, 8, 10]"))
    cli(*command, "scores/after", cwd=tmp_path)
    assert len(rank(read_results([tmp_path / "scores"]))) == 2


def test_a_field_may_have_no_default():
    @dataclass(frozen=True, kw_only=True)
    class Taxed(Kiosk):
        tax: float

    assert mdp.definition(made(Taxed, tax=0.2)).tax == 0.2
    with pytest.raises(ValueError, match="Taxed needs the argument tax"):
        gym.make("Kiosk-v0")
