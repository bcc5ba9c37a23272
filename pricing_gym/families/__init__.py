"""The problems, with a folder for each family. Its modules have these names, where it needs them:

- `parameters` checks the arguments. The seller's model is one reading of them, the market another.
- `kernel` names the rows of the state, and steps a batch of episodes.
- `observers` turns what the seller knows into observations, and back.
- `solver` computes optima, bounds, and the value function behind a score's control variate.
- `problem` puts the four together, with the defaults and the manual's text.
"""
