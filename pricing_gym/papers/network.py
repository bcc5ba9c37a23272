"""The thesis's chapter on airline networks."""

from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.core.progress import track
from pricing_gym.evaluation.scores import evaluate
from pricing_gym.papers.exhibit import Claim, Exhibit, near

_THESIS = "Farias (2007), doctoral thesis, chapter 4"
_INSTANCES = 8


def against_the_dlp() -> Exhibit:
    claims = []
    for model, capacity, periods in (("M1", 10, 178), ("M2", 20, 200), ("M3", 20, 200)):
        gains = []
        for seed in track(range(_INSTANCES), f"scoring {model} networks"):
            env = gym.make(
                f"AirlineNetwork{model}-v0",
                spokes=2,
                capacity=capacity,
                periods=periods,
                instance_seed=seed,
            )
            dlp, *others = (
                evaluate(baselines.make(name, env), env, 1000).mean
                for name in ("dlp", "concave_alp", "affine_alp")
            )
            gains.append(100 * (np.array(others) / dlp - 1))
        concave, affine = np.transpose(gains)
        if model == "M1":
            claims.append(near("M1: concave's mean gain", 1, concave.mean(), 0.5))
            claims.append(
                Claim("M1: concave's least gain", "above 0", concave.min(), bool(concave.min() > 0))
            )
        else:
            claims.append(near(f"{model}: concave's largest gain", 8, concave.max(), 2))
        claims.append(
            Claim(f"{model}: affine's mean gain", "below 0", affine.mean(), bool(affine.mean() < 0))
        )
    note = (
        f"Percent gained on the re-solved DLP, over {_INSTANCES} networks of four legs each; "
        "simulated. Agreement is within 0.5 on M1, and within 2 on the others. The thesis gives "
        "no fares, periods or seeds, so these are not its networks, and our concave policy uses "
        "Lagrangian bid prices. On M1 the gain is of the printed size, but varies widely by "
        "network, and is not always positive. The gains of 8% do not reproduce. Our DLP sells a "
        "fare that ties with its bid prices, as the thesis says; refusing ties would widen the "
        "gap."
    )
    return Exhibit(_THESIS, "Bid prices against the deterministic LP", note, claims)


def reduced_alp() -> Exhibit:
    claims = []
    for model in ("M1", "M2", "M3"):
        env = gym.make(f"AirlineNetwork{model}-v0", spokes=2, capacity=2, periods=12)
        methods: list[Any] = [
            baselines.make(name, env, samples="all")
            for name in ("sampled_reduced_alp", "sampled_alp")
        ]
        claims.append(
            near(f"{model}: rALP over ALP", 1, methods[0].lp_value / methods[1].lp_value, 1e-5)
        )
    note = (
        "Both LPs with every constraint, on networks of four legs with two seats; "
        "agreement is within 0.00001."
    )
    return Exhibit(_THESIS, "Table 4.1: the reduced LP loses nothing", note, claims)


EXHIBITS = [against_the_dlp, reduced_alp]
