"""Short experiments that show how a user's environment and policy behave.

- `seeds`: one seed gives the same market twice, and two seeds give two.
- `equivalence`: the wide batch plays the episodes that the user's own environment plays.
- `independence`: an episode's actions depend neither on other rows nor on earlier episodes.
"""
