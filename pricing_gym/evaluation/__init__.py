"""Scores, comparisons, traces and the files that hold them.

A score is what a hand-written loop over the user's environment and policy would earn.

- `policies` and `stacks` adapt the user's policy and environment, and `sb3` holds all that is
  known of Stable-Baselines3's insides.
- `driver` is that loop. It yields transitions from a runner: one of `runners`, for the user's own
  environment, or the faster `wide_batch`. `recorder` notes what the innermost environment did.
- `episodes` chooses the runner, by the `probes`. `isolation` holds running statistics still.
- `control_variate` and `estimates` are the estimator. They know nothing of wrappers or policies.
"""
