"""`mdp.estimate`: right estimates and honest errors, or a refusal that names the cause."""

import functools
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import pricing_gym
from pricing_gym import mdp
from pricing_gym.problems.from_logs import FIRST_GUESSES, estimate_then_optimise

TASKS = {task.name: task for task in pricing_gym.suite("practice")}


@dataclass(frozen=True)
class Kiosk(mdp.FiniteMDP):
    stock: int = 10
    periods: int = 30
    visits: float = 0.5
    interest: float = 1.0
    scale: float = 20.0
    unused: float = 1.0
    top_price: float = 10.0

    def states(self):
        return {"stock": range(self.stock + 1)}

    def actions(self):
        return {"price": [4, self.top_price]}

    def start(self):
        return {"stock": self.stock}

    def outcomes(self, state, action):
        sale = self.visits * self.interest * np.exp(-action.price / self.scale) * (state.stock > 0)
        yield mdp.Outcome(sale, reward=action.price, stock=state.stock - 1)
        yield mdp.Outcome(1 - sale)


def sales(at_four=60, at_ten=15):
    """Return 100 offers at each of two prices, of which these numbers were taken."""
    prices = np.repeat([4, 10], 100)
    sold = np.concatenate([np.arange(100) < at_four, np.arange(100) < at_ten])
    columns = {"stock": 5, "period": 3, "price": prices, "reward": prices * sold}
    return pd.DataFrame(columns | {"next_stock": 5 - sold})


def test_two_prices_give_the_closed_form():
    fit = mdp.estimate(Kiosk(), sales(), ["visits", "scale"])
    scale = 6 / np.log(4)
    # The log of each share has the variance (1 − p) / (n p).
    error = scale / np.log(4) * np.sqrt(0.4 / 60 + 0.85 / 15)
    assert fit.arguments["scale"] == pytest.approx(scale, abs=0.01 * error)
    assert fit.std_errors["scale"] == pytest.approx(error, rel=0.01)
    assert (fit.rows, fit.arguments["stock"], set(fit.std_errors)) == (200, 10, {"visits", "scale"})


def test_prices_that_are_not_on_the_list_count_too():
    log = sales().replace({"price": {10: 7.5}, "reward": {10: 7.5}})
    fit = mdp.estimate(Kiosk(), log, ["visits", "scale"])
    assert fit.arguments["scale"] == pytest.approx(3.5 / np.log(4), rel=0.003)


def changed(column, row, value):
    log = sales().astype({column: object if isinstance(value, str) else float})
    log.loc[row, column] = value
    return log


@pytest.mark.parametrize(
    ("log", "unknown", "message"),
    [
        (changed("reward", 17, 3), ["scale"], "no outcome of Kiosk explains row 17 "),
        (changed("next_stock", 150, 6), ["scale"], "explains row 150 "),
        (changed("stock", 2, 0).replace({"next_stock": {4: -1}}), ["scale"], "explains row 0 "),
        (changed("price", 8, np.nan), ["scale"], "row 8 .* no finite number in the column price"),
        (changed("price", 8, "four"), ["scale"], "column price must hold a number"),
        (changed("period", 9, 30), ["scale"], "row 9 of the log has period=30"),
        (sales().rename(columns={"price": "prices"}), ["scale"], "no column price.*prices"),
        (sales()[:0], ["scale"], "no rows"),
        (sales(), ["visits", "interest", "scale"], "cannot tell visits, interest apart"),
        (sales()[:100], ["visits", "scale"], "cannot tell visits, scale apart"),
        (sales(), ["scale", "unused"], "says nothing of unused"),
        (sales(0, 0), ["visits"], "did not converge"),
        (sales(), ["stock"], "stock cannot be estimated"),
        (sales(), ["top_price"], "top_price cannot be estimated"),
        (sales(), ["scales"], "scale"),
        (sales(), "scale", "unknown must be"),
        ([1, 2], ["scale"], "dict of columns"),
    ],
)
def test_what_the_log_cannot_support_is_refused(log, unknown, message):
    with pytest.raises(ValueError, match=message):
        mdp.estimate(Kiosk(), log, unknown)


@dataclass(frozen=True)
class Store(mdp.ContinuousTimeMDP):
    rate: float = 5.0
    scale: float = 1.0
    discount_rate: float = 1.0

    def states(self):
        return {"stock": range(6)}

    def actions(self):
        return {"price": [0.5, 1, 2]}

    def start(self):
        return {"stock": 5}

    def events(self, state, action):
        rate = self.rate * np.exp(-action.price / self.scale) * (state.stock > 0)
        yield mdp.Event(rate, action.price, ends=state.stock == 1, stock=state.stock - 1)


def test_a_problem_in_continuous_time_is_fitted_to_its_steps():
    from pricing_gym.envs.logs import make_log
    from pricing_gym.families.finite.problem import problem_class

    log = make_log(problem_class(Store)("Store-v0", {}), 0, 3000, 2)
    fit = mdp.estimate(Store(rate=1, scale=4), log, ["rate", "scale"])
    for name, error in fit.std_errors.items():
        assert error < 0.05 * getattr(Store, name)
        assert fit.arguments[name] == pytest.approx(getattr(Store, name), abs=4 * error)


@functools.cache
def log_of(name, seed):
    return TASKS[name].log(seed)


@pytest.mark.parametrize("name", TASKS)
def test_estimate_then_optimise_wins_from_a_distant_start(name):
    env = gym.make(TASKS[name].test)
    guess = FIRST_GUESSES[env.spec.id]
    optimum = pricing_gym.bound(env)
    untaught = mdp.rule(mdp.solve(replace(mdp.definition(env), **guess)).action, env)
    assert pricing_gym.expected_value(untaught, env) < 0.93 * optimum
    policy, claim = estimate_then_optimise(env, log_of(name, 0), guess)
    earned = pricing_gym.expected_value(policy, env)
    assert earned > 0.998 * optimum
    assert claim == pytest.approx(earned, rel=0.04)


@pytest.mark.slow
def test_the_intervals_cover_over_forty_logs():
    truth = mdp.definition(gym.make("Substitutes-v0"))
    unknown = ["qualities", "scale", "arrival_chance"]
    errors = []
    for seed in range(40):
        fit = mdp.estimate(truth, log_of("substitutes", seed), unknown)
        misses = [
            np.subtract(fit.arguments[k], getattr(truth, k)) / fit.std_errors[k] for k in unknown
        ]
        errors.append(np.hstack(misses))
    # Forty logs fall below 33 covered with a chance of 0.07%, for each number.
    assert (abs(np.array(errors)) < 1.96).sum(0).min() >= 33
    assert 0.6 < np.std(errors) < 1.4
