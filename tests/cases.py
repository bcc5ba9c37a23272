"""A record for each environment id, which the shared tests and the benchmarks read."""

from dataclasses import dataclass, field, replace


def gamma(shape, rate):
    return {"kind": "gamma", "shape": shape, "rate": rate}


def points(values, weights):
    return {"kind": "points", "values": values, "weights": weights}


@dataclass(frozen=True)
class Case:
    #: The arguments of a small instance, which sells steadily at a constant price.
    small: dict
    #: A step limit before which the small instance earns much, and after which it forgoes much.
    cut: int
    #: The keys of every step's `info`, and those that only an episode's last step has.
    info: tuple = ("price", "sales", "time")
    revealed: tuple = ()
    #: A `truth` for the default arguments, or None if the family takes none.
    truth: dict | None = None
    #: Ranges for `sample_tasks` around the default arguments. Empty if the family takes no tasks.
    task_ranges: dict = field(default_factory=dict)
    has_history: bool = False
    has_random_start: bool = False
    #: Every entry of an action that sells little, and does not stop. It is broadcast.
    idle_action: object = 1
    #: The steps in which the value agent halves its gap at the defaults, or None not to try it.
    value_steps: int | None = None


SCALED = {"demand": {"kind": "exponential", "scale": 1.5}}
STORE = Case(
    small={"prior": gamma(20, 0.5), "discount_rate": 0.05},
    cut=3,
    revealed=("arrival_rate",),
    truth=SCALED,
    task_ranges={"inventory": [2, 8], "clock": [3.0, 5.0]},
    has_history=True,
    value_steps=20_000,
)
SHELF = replace(
    STORE,
    small={"prior": points([9, 12], [0.5, 0.5]), "discount_rate": 0.05, "inventory": 5},
    cut=6,
    task_ranges={"inventory": [5, 15], "terminal_reward": [3.0, 4.0]},
)
TWO_MARKETS = replace(
    STORE,
    small={"inventory": 5, "discount_rate": 0.1, "weights": [0, 1]},
    revealed=("market",),
    truth={"switching": [1, 1]},
    task_ranges={"inventory": [10, 30]},
)
HUB = Case(
    small={"spokes": 1, "capacity": 4, "periods": 20},
    cut=12,
    truth={"instance_seed": 1},
    task_ranges={"instance_seed": [0, 10**6]},
    idle_action=0,
)
BUSIER_SEGMENT = {"arrival_probability": 0.5, "weights": [1] * 6, "no_purchase": 1}

CASES = {
    "DecayBalancing-v0": STORE,
    "Nonperishable-v0": SHELF,
    "NonperishableStopping-v0": replace(SHELF, cut=8, idle_action=[1, -1]),
    "ProductVersioning-v0": replace(
        STORE,
        small=STORE.small | {"inventory": 5},
        truth={"qualities": [2, 2, 0]},
        task_ranges={"inventory": [5, 15], "clock": [3.0, 5.0]},
    ),
    "MultiStore-v0": replace(
        STORE,
        small={"priors": [gamma(99, 3)] * 2, "discount_rate": 0.05, "inventory": [2, 3]},
        task_ranges={"discount_rate": [0.2, 0.6]},
    ),
    "FiniteHorizon-v0": Case(
        small={"ticks": 10},
        cut=7,
        truth={"arrival_rate": 3},
        task_ranges={"inventory": [2, 8], "arrival_rate": [1.0, 4.0]},
        value_steps=20_000,
    ),
    "UnknownDemand-v0": Case(
        small={
            "periods": 8,
            "curves": {"kind": "linear", "intercept": [19, 21], "sensitivity": [2, 2]},
        },
        cut=4,
        revealed=("intercept", "sensitivity", "bound"),
        truth={"curves": {"kind": "exponential", "intercept": [30, 90], "sensitivity": [0.2, 1]}},
        task_ranges={"market_size": [500, 2000]},
        has_history=True,
    ),
    "AirlineNetworkM1-v0": HUB,
    "AirlineNetworkM2-v0": replace(HUB, small=HUB.small | {"actions": "accept"}, cut=8),
    "AirlineNetworkM3-v0": replace(
        HUB, small=HUB.small | {"actions": "bid_prices"}, cut=8, value_steps=40_000
    ),
    "AirlineNetwork-v0": Case(
        small={},
        cut=6,
        truth={"instance": {"arrival_probabilities": [[[0.05] * 6]] * 60}},
        idle_action=0,
        value_steps=20_000,
    ),
    "TwoMarkets-v0": TWO_MARKETS,
    "DriftingMarket-v0": replace(
        TWO_MARKETS,
        small={"inventory": 5, "discount_rate": 0.1, "switching": [9, 1], "clock": 1},
        cut=4,
    ),
    "SeasonLearning-v0": replace(
        STORE,
        small={"prior": gamma(20, 0.5), "inventory": 5, "clock": 2},
        task_ranges={"inventory": [5, 15], "horizon": [0.5, 2.0]},
    ),
    "ChoiceNetwork-v0": Case(
        small={},
        cut=40,
        truth={"instance": {"segments": [BUSIER_SEGMENT]}},
        idle_action=0,
        value_steps=120_000,
    ),
    "Markdown-v0": Case(
        small={"inventory": 30, "periods": 6, "prior": gamma(20, 0.25)},
        cut=2,
        revealed=("arrival_rate",),
        truth={"demand": {"kind": "weibull", "scale": 100, "shape": 2}},
        task_ranges={"inventory": [20, 60], "salvage": [1.0, 20.0]},
        has_history=True,
        value_steps=30_000,
    ),
    "CompetingSeason-v0": Case(small={"inventory": 6, "periods": 20}, cut=10),
    "RepeatedPricing-v0": Case(small={"discount_factor": 0.8}, cut=4, has_random_start=True),
    "ContextualPricing-v0": Case(
        small={"inventory": 4, "periods": 8, "weights": [0.3, -0.2]},
        cut=3,
        info=("price", "time"),
        truth={"typical_value": 120},
        task_ranges={"typical_value": [80.0, 120.0]},
        has_random_start=True,
        idle_action=21,
        value_steps=30_000,
    ),
    "FreshGoods-v0": Case(
        small={"periods": 8, "life": 2, "largest_order": 6, "unit_cost": 0.5},
        cut=4,
        info=("price", "order", "time"),
        truth={"customers": 9},
        task_ranges={"customers": [8.0, 16.0]},
    ),
    "Substitutes-v0": Case(
        small={"inventories": [2, 3], "qualities": [14, 11], "periods": 12},
        cut=5,
        info=("price_0", "price_1", "price_2", "time"),
        truth={"scale": 2},
        task_ranges={"arrival_chance": [0.3, 0.7]},
        idle_action=8,
    ),
    "ReferencePrice-v0": Case(
        small={"periods": 8},
        cut=4,
        info=("price", "time"),
        truth={"memory": 0.3},
        task_ranges={"median_value": [15.0, 21.0]},
    ),
    "Overbooking-v0": Case(
        small={"seats": 8, "booking_limit": 10, "periods": 16},
        cut=8,
        info=("price", "time"),
        truth={"show_chance": 0.95},
        task_ranges={"request_chance": [0.4, 0.8]},
        idle_action=9,
    ),
}
