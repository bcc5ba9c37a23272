"""The problems, a folder for each family. Every folder has these five modules:

- `parameters` checks the arguments. The seller's model is one reading of them, the market another.
- `kernel` names the rows of the state, and steps a batch of episodes.
- `observers` turns what the seller knows into observations, and back.
- `solver` computes optima, bounds, and the value function that cancels a score's noise.
- `problem` puts the four together, with the defaults and the manual's text.
"""
