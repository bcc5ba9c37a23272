"""Reproduce the baseline of Calvano and others (2020): two Q-learners raise prices together.

It takes about half a minute, and draws the response to a forced deviation into impulse.png.
"""

import argparse
import dataclasses

import numpy as np

from pricing_gym import competition

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--runs", type=int, default=200)
parser.add_argument("--out", default="impulse.png", help="The picture. It is replaced.")
options = parser.parse_args()

env = competition.parallel_env("RepeatedPricing-v0", discounting="agent")
runs = competition.q_learning(env, runs=options.runs, seed=0)

print(f"{len(runs)} runs, as means ± one standard error")
for label, field in {
    "converged": "converged",
    "steps": "steps",
    "profit gain": "profit_gain",
    "no one-period deviation pays on the cycle": "no_one_period_deviation",
    "no deviation of any length pays there": "no_deviation",
    "exploitability from the cycle": "exploitability_on_path",
    "exploitability from all states": "exploitability",
}.items():
    values = np.array([getattr(run, field) for run in runs], dtype=float)
    print(f"  {label}: {values.mean():.4g} ± {values.std(ddof=1) / np.sqrt(len(runs)):.2g}")

responses = [competition.impulse_response(run.policies, env) for run in runs]
average = dataclasses.replace(
    responses[0],
    deviator=np.mean([each.deviator for each in responses], axis=0),
    rivals=np.mean([each.rivals for each in responses], axis=0),
)
losing = np.mean([(each.gains < 0).mean() for each in responses])
print(
    f"From {average.deviator[0]:.2f}, the deviator posts {average.deviator[1]:.2f}, and its rival "
    f"answers {average.rivals[2]:.2f}. By period 10 they are at {average.deviator[10]:.2f} and "
    f"{average.rivals[10]:.2f}. {losing:.0%} of such deviations lose."
)
average.draw(options.out, overwrite=True)
