"""What every registered environment must do."""

import copy
import json
import pickle
import pydoc
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import CASES
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3
from support import IDS, ROOT, action_modes, random_steps, rewards

from pricing_gym import baselines, evaluate, sample_tasks
from pricing_gym.envs.registry import registration

everywhere = pytest.mark.parametrize("env_id", IDS)
HEADINGS = [
    "Actions",
    "Observations",
    "Reward",
    "Starting state",
    "Episode end",
    "Arguments",
    "References",
]


@pytest.mark.slow
@everywhere
def test_checkers_pass_without_warnings(env_id):
    for mode in set(action_modes(env_id)) - {"price"}:  # Both advise against a Box in money.
        with warnings.catch_warnings(action="error"):
            check_env(gym.make(env_id, actions=mode).unwrapped)
            check_env_for_sb3(gym.make(env_id, actions=mode).unwrapped)


@pytest.mark.slow
@everywhere
@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("full_info", [False, True])
def test_native_vector_matches_single_environments(env_id, autoreset, full_info):
    mode = {"autoreset_mode": autoreset}
    native = gym.make_vec(env_id, 9, full_info=full_info, **mode)
    plain = gym.make_vec(env_id, 9, "sync", vector_kwargs=mode, full_info=full_info)
    assert native.metadata["autoreset_mode"] is plain.metadata["autoreset_mode"]
    assert data_equivalence(native.reset(seed=list(range(5, 14))), plain.reset(seed=5), exact=True)
    native.action_space.seed(0)
    endings = 0
    for _ in range(310):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), plain.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert ours[0] in native.observation_space
        ended = ours[2] | ours[3]
        endings += ended.sum()
        if autoreset == "Disabled" and ended.any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            restarted = [env.reset(options={"reset_mask": ended}) for env in (native, plain)]
            assert data_equivalence(*restarted, exact=True)
    assert endings >= 9


@everywhere
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike(env_id, duplicate):
    env, vector = gym.make(env_id), gym.make_vec(env_id, 3)
    env.reset(seed=3)
    random_steps(env, 2)
    twin = duplicate(env)
    assert data_equivalence(random_steps(twin, 150), random_steps(env, 150), exact=True)
    vector.reset(seed=3)
    vector.step(actions := vector.action_space.sample())
    assert data_equivalence(duplicate(vector).step(actions), vector.step(actions), exact=True)


@pytest.mark.slow
def test_another_process_replays_the_episodes():
    program = (
        "import json; from support import IDS, rewards\n"
        "print(json.dumps([rewards(env_id) for env_id in IDS]))"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT / "tests")
    assert json.loads(output) == [rewards(env_id) for env_id in IDS]


@everywhere
def test_a_bad_action_changes_nothing(env_id):
    for mode in action_modes(env_id):
        env, vector = gym.make(env_id, actions=mode), gym.make_vec(env_id, 2, actions=mode)
        with pytest.raises(gym.error.ResetNeeded):
            env.step(env.action_space.sample())
        env.reset(seed=0)
        vector.reset(seed=0)
        twin, good = copy.deepcopy(env), env.action_space.sample()
        bad = [np.full(np.shape(good), value) for value in (np.nan, np.inf)] + [
            np.zeros((7, 7)),
            "1",
            None,
        ]
        if not isinstance(env.action_space, gym.spaces.Box):
            bad += [np.full(np.shape(good), value) for value in (-1, 0.5, 99)]
        for action in bad:
            with pytest.raises(ValueError, match="action"):
                env.step(action)
            with pytest.raises(ValueError, match="action"):
                vector.step([good, action])
        expected = twin.step(good)
        assert data_equivalence(env.step(good), expected, exact=True)
        assert np.array_equal(vector.step([good, good])[0][0], expected[0])


@everywhere
def test_episodes_end_and_reveal_only_then(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    case = CASES[env_id]
    nothing = np.broadcast_to(case.idle_action, env.action_space.shape)
    infos, terminated = [], False
    while not terminated:
        _, _, terminated, truncated, info = env.step(nothing)
        infos.append(info)
        assert not truncated and len(infos) < 1000
    assert all(set(info) == set(case.info) for info in infos[:-1])
    assert set(infos[-1]) == {*case.info, *case.revealed}
    with pytest.raises(gym.error.ResetNeeded):
        env.step(nothing)


@everywhere
def test_full_info_has_the_same_keys_throughout_and_hides_until_the_end(env_id):
    env, usual = gym.make(env_id, full_info=True), gym.make(env_id)
    first, _ = env.reset(seed=0)[1], usual.reset(seed=0)
    has_masks = first.pop("action_mask", None) is not None
    assert not any(np.any(value) for value in first.values())
    for (*_, info), (*_, shown) in zip(
        random_steps(env, 150), random_steps(usual, 150), strict=True
    ):
        assert (info.pop("action_mask", None) is not None) == has_masks
        assert data_equivalence(info, first | shown, exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [env_id for env_id in IDS if CASES[env_id].truth])
def test_a_truth_changes_the_market_and_not_the_spaces(env_id):
    told, misled = gym.make(env_id), gym.make(env_id, truth=CASES[env_id].truth)
    assert (misled.observation_space, misled.action_space) == (
        told.observation_space,
        told.action_space,
    )
    first, second = (evaluate(baselines.make("random", e), e, 1000) for e in (told, misled))
    assert first.reference != second.reference and first.raw_mean != second.raw_mean


@pytest.mark.parametrize("env_id", [env_id for env_id in IDS if CASES[env_id].task_ranges])
def test_a_lane_of_a_task_list_replays_its_task_alone(env_id):
    tasks = sample_tasks(CASES[env_id].task_ranges, 3)
    listed = gym.make_vec(env_id, 3, tasks=tasks)
    listed.reset(seed=[0, 1, 2], options={"task": [2, 0, 1]})
    alone = [gym.make(env_id, **tasks[task]) for task in (2, 0, 1)]
    for lane, env in enumerate(alone):
        env.reset(seed=lane)
    actions = listed.action_space.sample()
    observations, rewards, *_ = listed.step(actions)
    for lane, env in enumerate(alone):
        observation, reward, *_ = env.step(actions[lane])
        assert np.array_equal(observations[lane, : len(observation)], observation)
        assert rewards[lane] == reward


def test_an_unknown_argument_is_the_error_that_torchrl_probes_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make("DecayBalancing-v0", frameskip=1)


@pytest.mark.slow
@everywhere
def test_baselines_act_in_every_mode_alone_and_in_batches(env_id):
    for mode in action_modes(env_id):
        env = gym.make(env_id, actions=mode)
        observation, _ = env.reset(seed=0)
        for name in baselines.names(env):
            policy = baselines.make(name, env)
            if not policy.by_request:
                action, _ = policy.predict(observation)
                assert action in env.action_space, (mode, name)
                batch, _ = policy.predict(np.stack([observation] * 3))
                assert batch.shape == (3, *env.action_space.shape)
                assert policy.randomised or np.array_equal(batch[1], action)


@everywhere
def test_description(env_id):
    env, docstring = gym.make(env_id), registration(env_id).load().__doc__
    assert [line.strip()[3:] for line in docstring.splitlines() if "## " in line] == HEADINGS
    assert docstring.splitlines()[0] in pydoc.render_doc(env.unwrapped)
    assert len(env.unwrapped.observation_names) == env.observation_space.shape[0]
    arguments = env.unwrapped.problem.arguments
    assert (
        gym.make(env_id, **json.loads(json.dumps(arguments))).unwrapped.problem.arguments
        == arguments
    )
    assert gym.make(type(env.spec).from_json(env.spec.to_json())).spec == env.spec


@pytest.mark.slow
@everywhere
def test_rendering(env_id, capsys):
    frames = {}
    for mode in ("rgb_array", "ansi", "human"):
        env = gym.make(env_id, render_mode=mode)
        env.reset(seed=1)
        before = env.render()
        env.step(np.zeros(env.action_space.shape))
        frames[mode] = before, env.render()
        env.close()
    assert frames["rgb_array"][1].shape == (480, 640, 3)
    assert not np.array_equal(*frames["rgb_array"])
    assert frames["ansi"][0] != frames["ansi"][1] and "revenue" in frames["ansi"][1]
    assert "revenue" in capsys.readouterr().out


@pytest.mark.slow
def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make("FiniteHorizon-v0", ticks=3, render_mode="rgb_array"), tmp_path / "videos"
    )
    env.reset(seed=0)
    random_steps(env, 3)
    env.close()
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 1000


def test_importing_loads_neither_numba_nor_torch():
    program = "import sys, pricing_gym; sys.exit(bool({'numba', 'torch'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
