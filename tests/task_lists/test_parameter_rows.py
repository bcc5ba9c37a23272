"""In a list of tasks, each lane plays exactly the episode that its task would play alone."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
from support import gamma, points

from pricing_gym.core.lanes import Lanes
from pricing_gym.core.per_lane import Shared, at, largest, smallest
from pricing_gym.envs.registry import make_problem
from pricing_gym.task_lists.parameters import ParameterTable

LINEAR = {"kind": "linear", "scale": 9}
STORES = [
    {"inventory": 2, "clock": 9, "salvage": 0.3, "price_range": [0.5, 4]},
    {"prior": points([5, 20, 80], [0.2, 0.3, 0.5]), "terminal_reward": 2, "discount_rate": 2},
    {"prior": gamma([1, 9], [0.1, 0.2]) | {"weights": [0.4, 0.6]}, "terminal_slope": 0.1},
    {"demand": LINEAR, "truth": {"demand": LINEAR | {"scale": 7}, "prior": gamma(4, 1)}},
    {"demand": {"kind": "weibull", "shape": 2}, "prior": points([30], [1])},
]
CHAINS = [
    {"inventory": [1, 4], "discount_rate": 0.1, "priors": [gamma(2, 0.1), gamma(3, 1)]},
    {"routing": [[1, 0.5], [0, 0.5]], "demand": LINEAR, "truth": {"routing": [[0.5] * 2] * 2}},
]
HUBS = [{"periods": 30, "capacity": 2}, {"instance_seed": 3, "truth": {"instance_seed": 4}}]
CURVES = {"kind": "linear", "intercept": [20, 30], "sensitivity": [2, 4]}
MARKDOWNS = [
    {"inventory": 30, "periods": 4, "salvage": 0, "markdown_only": False},
    {"prior": points([50, 400], [0.5, 0.5]), "ladder": [90, 80, 70, 60, 50, 40], "unit_cost": 9},
    {"truth": {"demand": {"kind": "weibull", "scale": 100, "shape": 2}}},
]
TWO_MARKETS = [
    {"inventory": 3, "clock": 2, "discount_rate": 0.2},
    {"switching": [1, 2], "weights": [0.1, 0.9], "truth": {"switching": [3, 0]}},
]
ONE_SEGMENT = [{"arrival_probability": 0.5, "weights": [1] * 6, "no_purchase": 1}]
FLIGHTS = {"periods": 9, "capacities": [2, 1], "incidence": [[1, 0, 1], [0, 1, 1]]}
FLIGHTS |= {"fares": [3, 4, 6], "arrival_probabilities": [[[0.2, 0.3, 0.1]]] * 9}
SHORT = {"periods": 4, "fares": [5, 1, 2], "arrival_probabilities": [[[0.4, 0.1, 0.3]]] * 4}
LISTS = [
    ("DecayBalancing-v0", {}, STORES),
    ("DecayBalancing-v0", {"observation": "history", "discounting": "reward"}, STORES),
    ("NonperishableStopping-v0", {"actions": "discrete"}, STORES),
    ("ProductVersioning-v0", {}, [{"qualities": [0, 1, 2]}, {"truth": {"qualities": [2, 2, 0]}}]),
    ("SeasonLearning-v0", {}, [{"horizon": 3, "demand": LINEAR}, {"inventory": 2}]),
    ("MultiStore-v0", {}, CHAINS),
    ("MultiStore-v0", {"observation": "history"}, CHAINS),
    ("FiniteHorizon-v0", {}, [{"ticks": 7}, {"periods": 4, "demand": {"kind": "logit"}}]),
    ("UnknownDemand-v0", {}, [{"periods": 12}, {"market_size": 50, "curves": CURVES}]),
    ("TwoMarkets-v0", {}, TWO_MARKETS),
    ("Markdown-v0", {}, MARKDOWNS),
    ("AirlineNetworkM2-v0", {"actions": "accept"}, HUBS),
    ("AirlineNetworkM3-v0", {"actions": "bid_prices"}, HUBS),
    ("AirlineNetwork-v0", {}, [{"instance": FLIGHTS}, {"instance": FLIGHTS | SHORT}]),
    ("ChoiceNetwork-v0", {}, [{}, {"truth": {"instance": {"segments": ONE_SEGMENT}}}]),
    ("ContextualPricing-v0", {"weights": [0.3, -0.2]}, [{"inventory": 2}, {"periods": 7}]),
    ("Overbooking-v0", {"booking_limit": 10}, [{"seats": 8, "periods": 16}, {"seats": 3}]),
]


@pytest.mark.parametrize(("env_id", "shared", "tasks"), LISTS)
def test_each_lane_plays_its_own_task(env_id, shared, tasks):
    problem = make_problem(env_id, shared | {"tasks": tasks, "task_features": False})
    count = 60
    ours = Lanes.started(problem, 0, count)
    alone = [Lanes.started(task, 0, count) for task in problem.tasks]
    generator = np.random.default_rng(0)
    earned = np.zeros(len(tasks))
    for step in range(60):
        if step == 9:  # Dropping lanes and copying must keep each lane's parameters and memory.
            for lanes in (ours, *alone):
                lanes.keep(np.arange(count)[::-2])
            ours = pickle.loads(pickle.dumps(ours))
        shape = len(ours.actions), problem.actions.width
        actions = problem.actions.from_uniform(generator.random(shape) ** 2).reshape(shape)
        for lanes in (ours, *alone):
            lanes.step(actions)
        for task, lanes in enumerate(alone):
            own = problem.task_indices(ours.state) == task
            np.testing.assert_array_equal(ours.observations[own], lanes.observations[own])
            np.testing.assert_array_equal(ours.report[:-1, own], lanes.report[:, own])
            earned[task] += abs(lanes.reported.reward[own]).sum()
        if step % 5 == 4:
            ended = np.flatnonzero(~ours.running)
            for lanes in (ours, *alone):
                lanes.reset(ended)
    assert earned.all()


class Settings(NamedTuple):
    mode: Shared[int]
    ends: tuple[float, float]
    ladder: np.ndarray


def test_the_table_gives_each_lane_its_tasks_settings():
    tasks = [Settings(1, (0.5, 2.0), np.ones(3)), Settings(1, (0.5, 7.0), np.arange(2.0))]
    table = ParameterTable(tasks)
    order = np.array([1, 0, 1])
    settings = table.view(table.numbers[:, order], order.astype(float))
    for lane, task in enumerate(order):
        np.testing.assert_equal(at(settings, lane), tasks[task])
    assert (smallest(settings.ends[1]), largest(settings.ends[1])) == (2, 7)
    assert table.varying.tolist() == [1]
    with pytest.raises(ValueError, match=r"tasks\[1\] and tasks\[0\] differ in mode"):
        ParameterTable([tasks[0], tasks[0]._replace(mode=2)])


def test_tasks_whose_tables_outgrow_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr("pricing_gym.task_lists.problem.MAX_TABLE_BYTES", 5e5)
    tasks = [{"median_value": 15 + i} for i in range(9)]
    assert make_problem("ReferencePrice-v0", {"tasks": tasks[:1]}).new_lanes(1)
    with pytest.raises(ValueError, match="first 3 tasks take more than"):
        make_problem("ReferencePrice-v0", {"tasks": tasks}).new_lanes(1)
