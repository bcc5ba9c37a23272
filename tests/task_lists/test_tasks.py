"""`tasks`: each episode draws one of a list of problems."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from support import as_a_new_program, cli, cli_json, exact, gamma, random_steps, score

import pricing_gym
from pricing_gym import (
    agents,
    baselines,
    batched,
    bound,
    compare,
    evaluate,
    expected_value,
    sample_tasks,
)
from pricing_gym.results.files import Result
from pricing_gym.task_lists import solver

STORE, SEASON = "DecayBalancing-v0", "FiniteHorizon-v0"
SEASONS = [{"inventory": x, "arrival_rate": rate} for x, rate in ((5, 2), (50, 2), (5, 20))]
STORES = [
    {"inventory": 2},
    {"prior": gamma(4, 0.1), "truth": {"prior": gamma(4, 1)}},
    {"demand": {"kind": "linear", "scale": 9}, "truth": {"demand": {"kind": "linear", "scale": 7}}},
]
#: An id, its arguments, and a baseline.
LISTS = [
    (SEASON, {"tasks": SEASONS}, "optimal"),
    (STORE, {"tasks": STORES, "prior": gamma(2, 0.1)}, "decay_balancing"),
    (STORE, {"tasks": STORES, "prior": gamma(2, 0.1), "observation": "history"}, "thompson"),
    (
        "MultiStore-v0",
        {"inventory": [1, 1], "priors": [gamma(2, 0.1)] * 2, "tasks": [{}, {"inventory": [2, 1]}]},
        "optimal",
    ),
    (
        "TwoMarkets-v0",
        {"inventory": 2, "tasks": [{}, {"switching": [1, 2], "weights": [1, 0]}]},
        "greedy",
    ),
    ("SeasonLearning-v0", {"clock": 2, "tasks": [{"horizon": 3}, {"inventory": 2}]}, "optimal"),
    (
        "UnknownDemand-v0",
        {"tasks": [{"periods": 12}, {"periods": 20, "market_size": 50}]},
        "parametric",
    ),
    (
        "AirlineNetworkM2-v0",
        {
            "spokes": 2,
            "capacity": 2,
            "periods": 12,
            "actions": "accept",
            "tasks": [{}, {"instance_seed": 1, "capacity": 3}],
        },
        "dlp",
    ),
]
each_list = pytest.mark.parametrize(
    ("env_id", "arguments", "name"), LISTS, ids=lambda v: str(v)[:20]
)


def alone(env_id, arguments, task):
    return gym.make(env_id, **arguments | arguments["tasks"][task] | {"tasks": None})


@each_list
def test_a_chosen_task_replays_that_problem_alone(env_id, arguments, name):
    env = gym.make(env_id, **arguments)
    check_env(env.unwrapped, skip_render_check=True)
    for task in range(len(arguments["tasks"])):
        plain, ended = alone(env_id, arguments, task), False
        seen, own = env.reset(seed=7, options={"task": task})[0], plain.reset(seed=7)[0]
        numbers = seen[len(own) :].copy()
        env.action_space.seed(0)
        while not ended:
            assert np.array_equal(seen, np.append(own, numbers)) and seen in env.observation_space
            action = env.action_space.sample()
            (seen, *outcome, info), (own, *expected, known) = env.step(action), plain.step(action)
            ended = any(outcome[1:])
            assert outcome == expected and info.pop("task", None) == (task if ended else None)
            np.testing.assert_equal(info, known)


@pytest.mark.parametrize(
    "env_id",
    [
        STORE,
        "Nonperishable-v0",
        "NonperishableStopping-v0",
        SEASON,
        "UnknownDemand-v0",
        "AirlineNetworkM1-v0",
    ],
)
def test_a_list_of_one_task_gives_the_same_rewards(env_id):
    envs = gym.make(env_id), gym.make(env_id, tasks=[{}])
    for env in envs:
        env.reset(seed=3)
    first, second = ([step[1:4] for step in random_steps(env, 300)] for env in envs)
    assert first == second
    assert score("random", envs[0], 50).mean == pytest.approx(score("random", envs[1], 50).mean)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("limit", [None, 4])
def test_the_native_vector_replays_single_ones(mode, limit):
    arguments = {"tasks": STORES, "observation": "history", "max_episode_steps": limit}
    native = gym.make_vec(STORE, 30, autoreset_mode=mode, **arguments)
    singles = gym.vector.SyncVectorEnv(
        [lambda: gym.make(STORE, **arguments)] * 30, autoreset_mode=mode
    )
    assert np.array_equal(native.reset(seed=list(range(4, 34)))[0], singles.reset(seed=4)[0])
    native.action_space.seed(0)
    for step in range(120):
        actions = native.action_space.sample() - 0.5
        ours, theirs = native.step(actions), singles.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert np.array_equal(ours[4].get("task", []), theirs[4].get("task", []))
        if mode == "Disabled" and (ended := ours[2] | ours[3]).any():
            np.testing.assert_equal(
                *(env.reset(options={"reset_mask": ended.copy()})[0] for env in (native, singles))
            )
        if step == 50:  # All in one task.
            np.testing.assert_equal(
                *(env.reset(options={"task": 2})[0] for env in (native, singles))
            )
        if step in (30, 60):
            native = copy.deepcopy(native) if step == 30 else pickle.loads(pickle.dumps(native))


def test_tasks_are_drawn_evenly_and_independently():
    env = gym.make(SEASON, tasks=[{"inventory": x} for x in range(1, 11)])
    column = env.unwrapped.observation_names.index("task_log_stock")

    def task(**keywords):
        return round(np.exp(5 * env.reset(**keywords)[0][column])) - 2

    assert stats.chisquare(np.bincount([task(seed=1000 * k) for k in range(1000)])).pvalue > 1e-3
    later = np.array([task() for _ in range(4000)])
    assert stats.chisquare(np.bincount(10 * later[::2] + later[1::2])).pvalue > 1e-3


def test_the_observation_tells_the_problem_but_no_unit_and_no_truth():
    def starts(env_id, tasks):
        env = gym.make(env_id, tasks=tasks)
        return env, [env.reset(seed=0, options={"task": i})[0] for i in range(len(tasks))]

    env, seen = starts(SEASON, SEASONS)
    assert len(np.unique(seen, axis=0)) == 3
    assert env.observation_space == gym.make(SEASON, tasks=[{"inventory": 900}]).observation_space
    scaled = {
        "prior": gamma(0.04, 1),
        "discount_rate": 0.001 / np.e,
        "demand": {"kind": "exponential", "scale": 50},
    }
    env, (plain, *others) = starts(STORE, [{}, scaled, {"truth": {"prior": gamma(1, 1)}}])
    assert all(each == pytest.approx(plain, abs=1e-6) for each in others)
    assert env.observation_space == gym.make(STORE, tasks=STORES[1:]).observation_space
    first, second, _ = score("greedy", env, 6000).by_task
    assert (
        first.fraction == pytest.approx(second.fraction, abs=0.005)
        and second.mean > 40 * first.mean
    )


@each_list
def test_each_tasks_score_is_its_score_alone(env_id, arguments, name):
    found = score(name, gym.make(env_id, **arguments), 2000)
    parts = found.by_task
    assert np.ptp([part.episodes for part in parts]) <= 1 and len(parts) == len(arguments["tasks"])
    assert found.mean == pytest.approx(np.mean([part.mean for part in parts]))
    assert found.reference == pytest.approx(np.mean([part.reference for part in parts]))
    assert found.std_error == pytest.approx(
        np.hypot.reduce([part.std_error for part in parts]) / len(parts)
    )
    assert abs(found.mean - found.raw_mean) < 4 * found.raw_std_error
    for task, part in enumerate(parts):
        own = score(name, alone(env_id, arguments, task), 1000, seed=1)
        assert part.reference == own.reference
        assert abs(part.mean - own.mean) < 4 * np.hypot(part.std_error, own.std_error) + 1e-6


def test_wrapped_and_compared_scores_meet_the_same_episodes():
    env, policy = gym.make(SEASON, tasks=SEASONS, ticks=5), batched(lambda seen: 0.5 * seen[:, 1:2])
    expected = evaluate(policy, env, 31)
    vector = gym.make_vec(SEASON, 4, tasks=SEASONS, ticks=5)
    for stack in (
        gym.Wrapper(env),
        gym.vector.VectorWrapper(vector),
        agents.make_vec_env(SEASON, 2, tasks=SEASONS, ticks=5),
    ):
        assert evaluate(policy, stack, 31).mean == pytest.approx(expected.mean)
    best = baselines.make("optimal", env)
    assert compare(best, policy, env, 31).mean == pytest.approx(
        evaluate(best, env, 31).mean - expected.mean, rel=0.02
    )

    class Curriculum(gym.Wrapper):
        def reset(self, seed=None, options=None):
            return self.env.reset(seed=seed, options={"task": 0})

    with pytest.raises(ValueError, match="not spread evenly"):
        evaluate(policy, Curriculum(env), 30)
    with pytest.raises(ValueError, match="two or more a task"):
        evaluate(policy, env, 5)
    with pytest.raises(ValueError, match="not made for"):
        evaluate(best, gym.make(SEASON, tasks=[{"inventory": 7}], ticks=5))


def test_scoring_leaves_a_running_environment_as_it_was():
    env = gym.vector.VectorWrapper(gym.make_vec(SEASON, 40, tasks=SEASONS))
    env.reset(seed=0, options={"task": 1})
    twin, actions = copy.deepcopy(env), np.zeros((40, 1))
    evaluate(batched(lambda seen: 0 * seen[:, 0]), env, 80)
    for _ in range(60):
        np.testing.assert_equal(env.step(actions)[:4], twin.step(actions)[:4])


def test_exact_values_are_averages():
    env = gym.make(SEASON, tasks=SEASONS)
    each = [gym.make(SEASON, **task) for task in SEASONS]
    assert bound(env, "fluid") == pytest.approx(np.mean([bound(e, "fluid") for e in each]))
    for name in ("optimal", "fixed_price"):
        assert exact(name, env) == pytest.approx(np.mean([exact(name, e) for e in each]))
    by_stock = expected_value(batched(lambda seen: seen[:, 2]), env)
    flat = [
        expected_value(batched(lambda seen, t=t: 0 * seen[:, 0] + np.log1p(t["inventory"]) / 5), e)
        for t, e in zip(SEASONS, each, strict=True)
    ]
    assert by_stock == pytest.approx(np.mean(flat), rel=1e-6)


@pytest.mark.slow
def test_a_thousand_tasks_are_solved_once(monkeypatch):
    from pricing_gym.families.season import solver as season

    solved = []
    monkeypatch.setattr(season, "points_for", lambda levels: solved.append(levels) or 2049)
    env = gym.make(
        SEASON, ticks=1, inventory=1, tasks=sample_tasks({"arrival_rate": [0.1, 10.0]}, 1000)
    )
    assert score("optimal", env).fraction > score("random", env).fraction
    assert len(solved) == 1000
    monkeypatch.setattr(solver, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="fewer tasks"):
        bound(gym.make(SEASON, tasks=SEASONS))


SHUFFLED = {"instance": {"periods": 2, "capacities": [1], "incidence": [[1]], "fares": [1]}}


@pytest.mark.parametrize(
    ("env_id", "arguments", "cause"),
    [
        (STORE, {"tasks": []}, "tasks must be a list of 1 to 10,000"),
        (STORE, {"tasks": [{}, 3]}, r"tasks\[1\] must be a dict"),
        (STORE, {"tasks": [{}, {"inventroy": 3}]}, r"tasks\[1\]: .*Did you mean 'inventory'"),
        (STORE, {"tasks": [{}, {}, {"inventory": 0}]}, r"tasks\[2\]: inventory"),
        (STORE, {"tasks": [{"truth": {"clock": 1}}]}, r"tasks\[0\]: truth"),
        (STORE, {"tasks": [{"truth": 3}]}, r"tasks\[0\]: truth"),
        (STORE, {"tasks": [{}, {"stopping": True}]}, r"actions of tasks\[1\]"),
        (
            STORE,
            {"tasks": [{}, {"inventory": 2, "discounting": "reward"}]},
            r"tasks\[1\].*discount_factor",
        ),
        (STORE, {"tasks": [{"observation": "history"}]}, "outside the list"),
        (STORE, {"actions": "price", "tasks": STORES}, r"actions of tasks\[1\]"),
        (
            "AirlineNetwork-v0",
            {
                "tasks": [
                    {"instance": SHUFFLED["instance"] | {"arrival_probabilities": each}}
                    for each in ([[[0.1]], [[0.9]]], [[[0.9]], [[0.1]]])
                ]
            },
            "could not tell",
        ),
    ],
)
def test_bad_tasks_are_refused_by_name(env_id, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(env_id, **arguments)


def test_the_option_is_checked_and_reaches_each_environment():
    env = agents.make_vec_env(SEASON, 3, tasks=SEASONS)
    env.set_options([{"task": 2}, {"task": 1}, {"task": 2}])
    assert (env.reset()[:, 2] > 0.5).tolist() == [False, True, False]
    with pytest.raises(ValueError, match="from 0 to 2"):
        gym.make(SEASON, tasks=SEASONS).reset(options={"task": 3})
    with pytest.warns(UserWarning, match="no reset option task"):
        gym.make(SEASON).reset(options={"task": 0})


def test_sample_tasks():
    base = {"prior": gamma(4, 0.1), "clock": 2}
    ranges = {"truth.prior.rate": [1.0, 2.0], "inventory": [2, 4], "prior.shape": [0.01, 100]}
    tasks = sample_tasks(ranges, 3000, 1, base)
    assert base == {"prior": gamma(4, 0.1), "clock": 2} and tasks[:5] == sample_tasks(
        ranges, 5, 1, base
    )
    assert tasks[:5] != sample_tasks(ranges, 5, 2, base) and json.loads(json.dumps(tasks)) == tasks
    assert (
        stats.chisquare(np.bincount([task["inventory"] - 2 for task in tasks], minlength=3)).pvalue
        > 1e-3
    )
    assert (
        stats.kstest(
            [task["prior"]["shape"] for task in tasks], stats.loguniform(0.01, 100).cdf
        ).pvalue
        > 1e-3
    )
    first = tasks[0]
    assert (
        first["truth"]["prior"]["shape"] == first["prior"]["shape"]
        and first["prior"]["rate"] == 0.1
    )
    (chain,) = sample_tasks({"priors.1.rate": [2.0, 2.0]}, 1, base={"priors": [gamma(1, 1)] * 2})
    assert chain["priors"] == [gamma(1, 1), gamma(1, 2)]
    for bad, cause in (
        ({"prior.rate": [1, 2]}, "base lacks"),
        ({"x": [0, 1.0]}, "positive"),
        ({"x": [2, 1]}, "low"),
        ({}, "ranges"),
    ):
        with pytest.raises(ValueError, match=cause):
            sample_tasks(bad, 3)


@pytest.mark.slow
def test_all_three_go_through_the_commands(tmp_path):
    arguments = {"observation": "history", "prior": gamma(4, 0.1), "tasks": STORES[:2]}
    scenario = tmp_path / "scenario.json"
    scenario.write_text(json.dumps({"format_version": 1, "id": STORE, "arguments": arguments}))
    run, unseen = tmp_path / "run", 'tasks=[{"inventory": 3}, {"inventory": 9}, {"inventory": 4}]'
    train = "train", "--scenario", scenario, "--algo", "ppo", "--steps", 500, "--out", run
    rows = cli_json(*train, "--test-set", unseen)["results"]
    assert len({row["setting"] for row in rows}) == 1 and "run" in [row["policy"] for row in rows]
    stored = Result.read(run / "result.json")
    assert [task["inventory"] for task in stored.arguments["tasks"]] == [3, 9, 4]
    assert stored.mean == pytest.approx(np.mean([part.mean for part in stored.by_task]))
    assert agents.load(run).problem.arguments["tasks"][0] == {"inventory": 2}
    assert "another test" in cli(*train, code=2).stderr
    assert "no tasks" in cli(*train, "--test-set", "tasks=null", code=2).stderr
    assert "no tasks" in cli("leaderboard", STORE, "--policy", run, code=2).stderr

    table = cli(
        "leaderboard",
        "--scenario",
        scenario,
        "--policy",
        run,
        "--episodes",
        40,
        "--out",
        tmp_path / "rows",
    )
    assert "knows the truth, averaged over 2 tasks" in " ".join(table.stdout.split())
    cli("report", run, tmp_path / "rows", "--out", tmp_path / "page")
    cli("show", "--scenario", scenario, "--policy", run, "--out", tmp_path / "episode.png")
    assert "list of tasks" in cli("advise", scenario, code=2).stderr
    assert "list of tasks" in cli(*train[:4], "value", *train[5:], code=2).stderr
    with as_a_new_program():
        pricing_gym.register("Hard-v0", STORE, arguments)
        assert bound(gym.make("Hard-v0")) == bound(gym.make(pricing_gym.load_scenario(scenario)))


def test_defaults_leave_a_results_identity_unchanged():
    spelt = gym.make(STORE, observation="belief", truth=None, tasks=None).unwrapped.problem
    assert spelt.arguments == gym.make(STORE).unwrapped.problem.model.arguments
