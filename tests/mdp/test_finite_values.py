"""The values of finite problems, against other people's solutions."""

import json
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import ROOT, as_a_new_program, exact, score, simulate, standard_error

import pricing_gym
from pricing_gym import baselines, bound, mdp

SETTINGS = json.loads((ROOT / "tests/reference/finite_models.json").read_text())


@pytest.fixture(autouse=True)
def forget_registrations():
    with as_a_new_program():
        yield


def made(definition, **arguments):
    pricing_gym.register("Mine-v0", definition, arguments)
    return gym.make("Mine-v0")


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: setting["env"])
def test_reference_values(setting):
    env = gym.make(setting["env"], **setting["arguments"])
    found = {
        name: bound(env) if name == "optimum" else exact(name, env) for name in setting["values"]
    }
    assert found == pytest.approx(setting["values"], rel=1e-9)
    optimal = score("optimal", env, 20)
    assert (optimal.fraction, optimal.std_error) == pytest.approx((1, 0), abs=1e-9)


class KnownStore(mdp.ContinuousTimeMDP):
    discount_rate = np.exp(-1)

    def states(self):
        return {"stock": range(6)}

    def actions(self):
        return {"price": np.arange(100, 1601) / 200}

    def start(self):
        return {"stock": 5}

    def events(self, state, action):
        rate = 40 * np.exp(-action.price) * (state.stock > 0)
        yield mdp.Event(rate, action.price, stock=state.stock - 1)


def test_farias_and_van_roys_known_store():
    # The grid of prices costs 3e-6 of the printed optimum.
    assert 0 < 9.623425 - bound(made(KnownStore)) < 5e-6


@pytest.mark.slow
@pytest.mark.parametrize(("life", "largest", "printed"), [(2, 10, 2.22), (3, 15, 2.40)])
def test_hendrixs_profit_a_day(life, largest, printed):
    arguments = {"prices": [1], "customers": 10, "choke_price": 2, "unit_cost": 0.5}
    arguments |= {"life": life, "largest_order": largest, "newest_first": False}
    short, long = (bound(gym.make("FreshGoods-v0", periods=n, **arguments)) for n in (40, 80))
    assert round((long - short) / 40, 2) == printed


@dataclass(frozen=True)
class TwoCabins(mdp.FiniteMDP):
    limit: int = 105
    may_close: bool = False
    periods: int = 365
    discount: float = 1 / (1 + 0.17 / 365)

    def states(self):
        return {"coach": range(self.limit + 1), "first": range(21)}

    def actions(self):
        return {"coach_fare": [300, 350, *[0] * self.may_close], "first_fare": [425, 500]}

    def start(self):
        return {"coach": 0, "first": 0}

    def outcomes(self, state, action):
        coach = np.where(action.coach_fare == 300, 0.65, 0.30) + 0.03 * (state.first == 20)
        coach = coach * (state.coach < self.limit) * (action.coach_fare > 0)
        first = np.where(action.first_fare == 425, 0.08, 0.04) * (state.first < 20)
        for i in (0, 1):
            for j in (0, 1):
                chance = (coach if i else 1 - coach) * (first if j else 1 - first)
                fares = i * action.coach_fare + j * action.first_fare
                yield mdp.Outcome(chance, fares, coach=state.coach + i, first=state.first + j)

    def final_reward(self, state):
        coach, first = np.arange(self.limit + 1), np.arange(21)
        too_many = np.maximum(coach - 100, 0)[:, None]
        upgraded = np.minimum(too_many, 20 - first)
        costs = 50 * upgraded + 425 * (too_many - upgraded)
        in_coach = stats.binom.pmf(coach, state.coach[:, None], 0.95)
        in_first = stats.binom.pmf(first, state.first[:, None], 0.97)
        return -np.sum(in_coach @ costs * in_first, axis=1)


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [((105, False), 41_886.16), ((109, False), 42_134.62), ((120, True), 42_139.89)],
)
def test_two_cabins(arguments, printed):
    assert round(mdp.solve(TwoCabins(*arguments)).value, 2) == printed


@pytest.mark.slow
def test_dong_kouvelis_and_tians_substitutes():
    arguments = {"inventories": [5, 5, 5], "qualities": [11.75, 9, 6.25], "scale": 1}
    arguments |= {"periods": 100, "arrival_chance": 0.1, "prices": np.arange(4, 29) / 2}
    # Another solver found 77.765 on this grid, and 77.866 with any prices allowed.
    assert round(bound(gym.make("Substitutes-v0", **arguments)), 3) == 77.765


class KnownMarkdown(mdp.FiniteMDP):
    periods = 6
    ladder = np.array([100, 85, 70, 60, 50, 30])

    def states(self):
        return {"stock": range(31), "rung": range(6)}

    def actions(self):
        return {"wanted": range(6)}

    def start(self):
        return {"stock": 30, "rung": 0}

    def outcomes(self, state, action):
        traffic = np.linspace(16, 5, 6)
        willingness = np.linspace(1, 0.65, 6)[state.period]
        rung = np.maximum(state.rung, action.wanted)
        price = self.ladder[rung]
        buying = np.exp(-((price / willingness / 80) ** 2))
        mean = 80 * traffic[state.period] / traffic.sum() * buying
        for sales in range(31):
            sells_out = stats.poisson.sf(sales - 1, mean) * (sales == state.stock)
            chance = np.where(sales < state.stock, stats.poisson.pmf(sales, mean), sells_out)
            yield mdp.Outcome(chance, sales * price, stock=state.stock - sales, rung=rung)

    def final_reward(self, state):
        return 10 * state.stock


def test_a_markdown_with_a_known_market():
    known = {"kind": "points", "values": [80], "weights": [1]}
    ours = gym.make("Markdown-v0", inventory=30, periods=6, prior=known)
    assert bound(made(KnownMarkdown)) == pytest.approx(bound(ours), rel=1e-9)


@dataclass(frozen=True)
class Drawn(mdp.FiniteMDP):
    """Random chances, rewards, endings and moves, on lists that are in no order."""

    draw: int = 0
    rows: int = 1
    periods: int | None = None
    discount: float = 1.0
    by_period: bool = False

    def states(self):
        return {"a": [2, 0, 1], "b": [0.75, 0.25, 0.0, 0.5]}

    def contexts(self):
        return {"row": range(self.rows)} if self.rows > 1 else {}

    def actions(self):
        return {"x": [1, 0], "y": [0, 2, 1]}

    def start(self):
        return {"a": 1, "b": 0.25}

    def outcomes(self, state, action):
        generator = np.random.default_rng(self.draw)
        period = state.period if self.by_period else 0
        row = state.row if self.rows > 1 else 0
        at = (period, state.a, (4 * state.b).astype(int), row, action.x, action.y)
        shape = (self.periods or 1, 3, 4, self.rows, 2, 3)
        for chances in np.moveaxis(generator.dirichlet(np.ones(3), shape), -1, 0):
            yield mdp.Outcome(
                chances[at],
                generator.normal(1, 2, shape)[at],
                ends=generator.random(shape)[at] < 0.05,
                a=generator.integers(3, size=shape)[at],
                b=generator.integers(4, size=shape)[at] / 4,
            )


class DrawnWithSalvage(Drawn):
    def final_reward(self, state):
        return state.a - 3 * state.b


def quantecon_problem(env, rows, period=0):
    """A situation is a state with a context. One more absorbs the episodes that end."""
    from quantecon.markov import DiscreteDP

    rewards, transitions = mdp.arrays(env, period)
    onward = np.repeat(transitions.toarray() / rows, rows, axis=1)
    situations = onward.shape[1]
    chances = np.zeros((situations + 1, 6, situations + 1))
    chances[:-1, :, :-1] = onward.reshape(situations, 6, situations)
    # The arrays include the discount. DiscreteDP wants one of its own, and any above ours will do.
    own_discount = mdp.definition(env).discount + 0.01
    chances /= own_discount
    chances[..., -1] = 1 - chances.sum(-1)
    return DiscreteDP(np.vstack([rewards.reshape(-1, 6), np.zeros(6)]), chances, own_discount)


#: The number of `Drawn`'s start.
START = 2 * 4 + 1


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("draw", range(3))
def test_quantecon_finds_the_same_optimum(draw, rows):
    endless = made(Drawn, draw=draw, rows=rows, discount=0.9)
    values = quantecon_problem(endless, rows).solve("policy_iteration").v
    assert bound(endless) == pytest.approx(values[:-1].reshape(12, rows)[START].mean(), rel=1e-9)

    pricing_gym.register("Dated-v0", DrawnWithSalvage, {"periods": 5})
    dated = gym.make("Dated-v0", draw=draw, rows=rows, discount=0.95, by_period=True)
    final = np.subtract.outer([2, 0, 1], 3 * np.array([0.75, 0.25, 0, 0.5]))
    values = np.append(final.repeat(rows), 0)
    for period in range(5)[::-1]:
        values = quantecon_problem(dated, rows, period).bellman_operator(values)
    assert bound(dated) == pytest.approx(values[:-1].reshape(12, rows)[START].mean(), rel=1e-9)


class Workshop(mdp.ContinuousTimeMDP):
    """Makes to stock, and pays for holding it."""

    discount_rate = 0.2

    def states(self):
        return {"stock": range(5)}

    def actions(self):
        return {"price": [1, 2, 3], "makes": [0, 1]}

    def start(self):
        return {"stock": 0}

    def events(self, state, action):
        sales = (4 - action.price) * (state.stock > 0)
        yield mdp.Event(sales, action.price, stock=state.stock - 1)
        yield mdp.Event(1.5 * action.makes * (state.stock < 4), -0.5, stock=state.stock + 1)

    def reward_rate(self, state, action):
        return 1 - 0.3 * state.stock


def test_uniformising_is_exact():
    """Against the continuous-time equations (α − G) v = r, for one fixed action."""
    generator = np.diag([1.5] * 4, 1) + np.diag([2.0] * 4, -1)
    generator -= np.diag(generator.sum(1))
    stock = np.arange(5)
    flow = 1 - 0.3 * stock + 2 * 2 * (stock > 0) - 0.5 * 1.5 * (stock < 4)
    expected = np.linalg.solve(0.2 * np.eye(5) - generator, flow)[0]
    assert mdp.value(lambda _: {"price": 2, "makes": 1}, Workshop()) == pytest.approx(expected)


@pytest.mark.parametrize("actions", ["discrete", "scaled"])
@pytest.mark.parametrize(
    ("definition", "arguments"),
    [
        (Drawn, {"discount": 0.8}),
        (Drawn, {"discount": 0.8, "rows": 3}),
        (DrawnWithSalvage, {"periods": 4, "rows": 2, "by_period": True, "discount": 0.9}),
        (DrawnWithSalvage, {"periods": 3}),
        (Workshop, {}),
    ],
)
def test_plain_returns_and_scores_agree_with_the_exact_value(definition, arguments, actions):
    env = made(definition, **arguments, actions=actions)
    for name in ("optimal", "myopic", "fixed_price"):
        policy = baselines.make(name, env)
        value = pricing_gym.expected_value(policy, env)
        returns, _ = simulate(policy, "Mine-v0", 20_000)
        assert abs(returns.mean() - value) < 4 * standard_error(returns)
        scored = pricing_gym.evaluate(policy, env)
        assert abs(scored.mean - value) <= 4 * scored.std_error + 1e-9


def test_a_truth_sets_the_reference_and_no_baseline_sees_it():
    told, true = gym.make("Overbooking-v0"), gym.make("Overbooking-v0", show_chance=0.95)
    misled = gym.make("Overbooking-v0", truth={"show_chance": 0.95})
    assert bound(misled) == bound(true)
    observations = np.random.default_rng(0).integers([46, 200], size=(500, 2)) / [45, 200]
    for name in ("optimal", "virtual_capacity"):
        first, second = (baselines.make(name, e).predict(observations)[0] for e in (told, misled))
        assert np.array_equal(first, second)
        assert exact(name, misled) < exact(name, true)
    with pytest.raises(ValueError, match="may not change the periods, or the lists"):
        gym.make("Overbooking-v0", truth={"booking_limit": 40})
