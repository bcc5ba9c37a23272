"""An agent that learns which event each step brings, and plans in that model.

Most of the noise in a learning target is which event happened: nothing, a sale, or the end. So the
agent learns each event's chance, reward and next state, and sums over the events:

    Q(s, a) = Σ_k P(k | s, a) · (r_k(s, a) + γ V(next_k(s, a)))

- `experience` holds the steps to learn from, which `collecting` plays or a log supplies.
- `memory` turns a history into a state, and `choices` turns an action space into grids.
- `events` sorts the steps into events. `model` learns their rewards and, with `dynamics`, their
  chances and next states.
- `planning` trains the `policy` and a critic on the sum above.
- `learning` runs these once, and `agent` in rounds, with the `recipe`.
"""
