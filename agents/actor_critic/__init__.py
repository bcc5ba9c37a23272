"""A small model-free actor-critic, which sees only observations, rewards and endings.

- `network` gives the policy's parameters and the value, from the observation and any `memory`.
- `distributions` turns those parameters into actions, and gives the policy gradient's loss.
- `rollout` steps the environments, and estimates advantages.
- `update` learns once from each rollout, with the optimiser in `soap`.
- `loop` runs the two in turn, for one `agent` or a `team` of rivals, with the `recipe`.
- `search` first finds where the useful prices lie.
"""
