"""The picture of an episode beside its policy."""

import gymnasium as gym
import matplotlib.image
import numpy as np
import pytest
from support import ROOT, cli

from pricing_gym import baselines
from pricing_gym.plots import episode

SEASON = "FiniteHorizon-v0"


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["NonperishableStopping-v0"],
        ["MultiStore-v0"],
        [SEASON, "--policy", "my_agent:make"],
        ["UnknownDemand-v0"],
        ["AirlineNetwork-v0"],
        ["AirlineNetwork-v0", "--policy", "optimal"],
    ],
)
def test_show(arguments, tmp_path):
    command = "show", *arguments, "--out", tmp_path / "picture.png"
    cli(*command, cwd=ROOT / "examples")
    assert matplotlib.image.imread(tmp_path / "picture.png").std() > 0.05
    if arguments == ["MultiStore-v0"]:
        assert "--overwrite" in cli(*command, code=2).stderr


def panels_of(env_id, monkeypatch):
    """Return the axes of the prices, the stock, the outcome and the policy."""
    found = {}
    monkeypatch.setattr(
        episode,
        "save",
        lambda figure, _: found.update(
            (axes.get_label(), (axes.get_lines(), [text.get_text() for text in axes.texts]))
            for axes in figure.axes
        ),
    )
    env = gym.make(env_id, render_mode="ansi")
    episode.show(env, baselines.make("optimal", env), "optimal", None)
    return [found[label] for label in "ABCD"]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["AirlineNetworkM2-v0", "AirlineNetworkM3-v0"])
def test_a_network_shows_where_demand_turns_and_what_the_policy_makes_of_it(env_id, monkeypatch):
    _, (_, texts), _, (lines, _) = panels_of(env_id, monkeypatch)
    assert [text.split()[:2] for text in texts] == [["demand", "turns"]]
    assert len({tuple(line.get_ydata()) for line in lines}) > 1


@pytest.mark.slow
def test_a_drifting_market_is_shown_to_switch(monkeypatch):
    (_, truth), _ = panels_of("DriftingMarket-v0", monkeypatch)[2]
    assert np.ptp(truth.get_ydata()) == 1
