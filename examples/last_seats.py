"""A heuristic for networks, for `--policy last_seats:make`: keep the last seats for high fares."""

import numpy as np

import pricing_gym


def make(env):
    instance = pricing_gym.arguments(env)["instance"]
    incidence = np.array(instance["incidence"])
    fare_per_seat = np.array(instance["fares"]) / incidence.sum(0)
    is_cheap = fare_per_seat < np.quantile(fare_per_seat, 1 / 3)

    def offers(observations):
        known = pricing_gym.state(env, observations)
        share_of_time = known["time_left"][:, None] / instance["periods"]
        is_scarce = known["stock"] < share_of_time * instance["capacities"]
        return (~(is_cheap & (is_scarce @ incidence > 0))).astype(int)

    return pricing_gym.batched(offers)
