"""Today's price: the scenario, brought up to date with the season's sales, and solved."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import optimize, special

import pricing_gym.baselines as baselines
from pricing_gym.baselines.base import HeldOptimum
from pricing_gym.core.extras import require_extra
from pricing_gym.core.files import PathLike
from pricing_gym.envs.registry import make_problem, problem_of
from pricing_gym.envs.scenarios import Scenario, read_scenario
from pricing_gym.evaluation.exact import bound, expected_value
from pricing_gym.families.season.parameters import SeasonParameters
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.market.demand import Versions
from pricing_gym.market.priors import Prior


@dataclass
class Advice:
    """What to charge now, as `advise` returns it.

    Attributes:
        price: The price. None if there is no stock or no time left, or it is best to stop.
        stock_left: The units still to sell.
        units_sold: The units in the season's sales so far.
        days_elapsed: The days that those sales cover.
        belief: The arrival rate per day: its `mean`, and a 95% interval from `low` to `high`.
        expected_revenue: From here on. It is discounted, unless the scenario has a deadline.
        best_fixed_price: The best single price to hold from here on.
        gain_over_fixed_price: How much more the optimal policy expects to earn than that price.
        stop: Whether it is best to stop selling, and take the terminal reward.
        read: How the sales file was read, or None without one.
        warnings: Reasons to doubt the advice.
    """

    price: float | None
    stock_left: int
    units_sold: int
    days_elapsed: float
    belief: dict[str, float]
    expected_revenue: float = 0.0
    best_fixed_price: float | None = None
    gain_over_fixed_price: float = 0.0
    stop: bool = False
    read: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def advise(scenario: PathLike, sales: Any = None, **reading: Any) -> Advice:
    """Say what to charge now.

    Args:
        scenario: A scenario file.
        sales: The season's sales so far: a path or a DataFrame, with time in days.
        **reading: `fit`'s reading options.

    Returns:
        An `Advice`, with `price`, `stock_left`, `belief`, `expected_revenue` and `warnings`.

    Example:
        >>> pricing_gym.fit("examples/simulated_sales.csv", 20).save("shop.json")
        >>> pricing_gym.advise("shop.json").stock_left
        20
    """
    saved = read_scenario(scenario)
    if sales is None:
        return _advice_for(saved, None)
    require_extra("data", "reading sales")
    from pricing_gym.calibration.reading.options import Reading
    from pricing_gym.calibration.reading.periods import read_sales

    options = Reading.of("advise", reading)
    calibration = saved.calibration
    if calibration and calibration.time_unit != "day":
        raise ValueError(
            f"the scenario's unit of time is {calibration.time_unit!r}, and sales are read in days"
        )
    usual_period = calibration.fit.get("period_days", 1.0) if calibration else 1.0
    return _advice_for(saved, read_sales(sales, options, usual_period=usual_period), options.since)


def _advice_for(scenario: Scenario, sales: Any, since: float | None = None) -> Advice:
    problem = make_problem(scenario.id, scenario.arguments)
    if problem.is_task_list:
        raise ValueError("advise prices one problem, and this scenario has a list of tasks")
    model = problem.model
    if not isinstance(model, StoreParameters | SeasonParameters) or isinstance(
        model.demand, Versions
    ):
        raise ValueError(f"advise prices one product in one store, which {scenario.id} is not")
    sold = 0
    exposure = 0.0
    elapsed = 0.0
    if sales and len(sales.units):
        sold = round(sales.units.sum())
        exposure = float(sales.days @ model.demand.chance(sales.prices))
        elapsed = float(
            (sales.starts + sales.days).max() - (sales.starts.min() if since is None else since)
        )
    if sold > model.units:
        raise ValueError(
            f"the sales add up to {sold:,} units, and the scenario has only {model.units:,}; "
            "give this season's alone"
        )
    changes, belief = (
        _after_learning(model, sold, exposure)
        if isinstance(model, StoreParameters)
        else _later_in_season(model, elapsed)
    )
    if changes and isinstance(model, SeasonLearningParameters):
        left = model.arguments["horizon"] - elapsed
        changes = changes | {"horizon": left} if left > 0 else None
    advice = Advice(None, model.units - sold, sold, elapsed, belief)
    if sales:
        advice.read = sales.account
        advice.warnings = list(sales.warnings)
    if advice.stock_left and changes is not None:
        # What remains is the same problem again, from a new start.
        remaining = model.arguments | changes
        remaining["inventory"] = advice.stock_left
        _solve(advice, gym.make(scenario.id, **remaining))
    advice.warnings += price_warnings(scenario, advice.price)
    return advice


def price_warnings(scenario: Scenario, price: float | None) -> list[str]:
    if scenario.calibration is None or price is None:
        return []
    low, high = scenario.calibration.observed_prices
    if low <= price <= high:
        return []
    return [
        f"the recommended price, {price:.4g}, lies outside the observed prices, {low:g} to "
        f"{high:g}: it rests on the curve's shape, not on data"
    ]


def first_price(policy: Any, env: Any) -> float | None:
    """What the policy charges at the first instant; None if it stops."""
    if isinstance(policy, HeldOptimum):  # A real seller is not bound to our steps.
        policy = policy.at_each_instant()
    actions: Any = problem_of(env).actions
    prices, stops = actions.decode(actions.rows(policy.predict(env.reset(seed=0)[0])[0], None))
    return None if stops[0] else prices.item()


def _solve(advice: Advice, env: Any) -> None:
    problem = problem_of(env)
    optimal, fixed = (baselines.make(name, env) for name in ("optimal", "fixed_price"))
    advice.price = first_price(optimal, env)
    advice.best_fixed_price = first_price(fixed, env)
    advice.stop = advice.price is None
    # The optimum ignores a range or a grid of prices, which the advice must respect.
    restricted = problem.arguments["price_range"] or problem.actions.mode == "discrete"
    advice.expected_revenue = expected_value(optimal, env) if restricted else bound(env)
    advice.gain_over_fixed_price = advice.expected_revenue - expected_value(fixed, env)


def _after_learning(
    model: StoreParameters, sold: int, exposure: float
) -> tuple[dict[str, Any] | None, dict[str, float]]:
    prior = model.prior
    per_day = model.discount_rate
    weights = prior.posterior_weights(np.array([sold]), np.array([exposure * per_day]))[0]
    if prior.is_points:
        posterior = Prior(weights, 0, prior.rates * per_day)
        parts = {"values": prior.rates * per_day}
    else:
        parts = {"shape": prior.shapes + sold, "rate": prior.rates / per_day + exposure}
        posterior = Prior(weights, parts["shape"], parts["rate"])
    lists = {
        key: values.tolist()
        for key, values in (parts | {"weights": weights / weights.sum()}).items()
    }
    belief = {
        "mean": posterior.mean,
        "low": _quantile(posterior, 0.025),
        "high": _quantile(posterior, 0.975),
    }
    return {"prior": {"kind": model.arguments["prior"]["kind"], **lists}}, belief


def _quantile(prior: Prior, share: float) -> float:
    if prior.is_points:
        order = np.argsort(prior.rates)
        return float(prior.rates[order][np.searchsorted(prior.weights[order].cumsum(), share)])

    def excess(log_rate: float) -> float:
        return (
            float(prior.weights @ special.gammainc(prior.shapes, prior.rates * math.exp(log_rate)))
            - share
        )

    return 0.0 if excess(-600) > 0 else math.exp(optimize.brentq(excess, -600, 200))


def _later_in_season(
    model: SeasonParameters, elapsed: float
) -> tuple[dict[str, Any] | None, dict[str, float]]:
    belief = dict.fromkeys(("mean", "low", "high"), model.arrival_rate)
    horizon = model.horizon
    if elapsed >= horizon:
        return None, belief
    changes = {"horizon": horizon - elapsed}
    if model.periodic:
        changes["periods"] = max(round(model.steps * (1 - elapsed / horizon)), 1)
    return changes, belief
