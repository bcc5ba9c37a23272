"""Scores, comparisons and traces.

A score is what a hand-written loop over the user's environment and policy would earn.

- `policies` and `stacks` adapt the user's policy and environment, `matching` refuses a pair that
  does not fit, and `sb3` holds all that is known of Stable-Baselines3's insides.
- `driver` is that loop. It steps one of `runners`, which are the user's own environment, or the
  faster `wide_batch`. `episodes` chooses between them, from types alone.
- `recorder` notes what the innermost environment did, and `isolation` puts everything back.
- `control_variate` and `estimates` are the estimator. They know nothing of wrappers or policies.
"""
