"""Today's price: the scenario, brought up to date with the season's sales, and solved."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from pydantic import ValidationError
from scipy import optimize, special

import pricing_gym.baselines as baselines
from pricing_gym.baselines.base import HeldOptimum
from pricing_gym.calibration import markdown_advice
from pricing_gym.calibration.learning import Noise, posterior
from pricing_gym.core import Array, checks
from pricing_gym.core.extras import require_extra
from pricing_gym.core.files import PathLike
from pricing_gym.envs.registry import make_problem, problem_of
from pricing_gym.envs.scenarios import Scenario, read_scenario
from pricing_gym.evaluation.exact import bound, expected_value
from pricing_gym.families.markdown.parameters import MarkdownParameters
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
        belief: The arrival rate per day from here on: its `mean`, and a 95% interval from `low` to
            `high`. It is the rate that goes with the scenario's demand curve.
        expected_revenue: From here on. It is discounted, unless the scenario has a deadline.
        best_fixed_price: The best single price to hold from here on.
        gain_over_fixed_price: How much more the optimal policy expects to earn than that price.
        stop: Whether it is best to stop selling, and take the terminal reward.
        read: How the sales file was read, or None without one.
        warnings: Reasons to doubt the advice, the fit's among them.
        markdown_stock: In a season of markdowns: mark down at the next period's start if at least
            this many units are left. None if no stock would call for it.
        markdown_price: The price to mark down to, at just that stock.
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
    markdown_stock: int | None = None
    markdown_price: float | None = None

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

    Examples:
        >>> pricing_gym.fit("examples/simulated_sales.csv", 20).save("shop.json")
        >>> pricing_gym.advise("shop.json").stock_left
        20
    """
    saved = read_scenario(scenario)
    if sales is None:
        return advice_for(saved)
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
    return advice_for(saved, read_sales(sales, options, usual_period=usual_period), options.since)


def _fitted(scenario: Scenario) -> dict[str, Any]:
    return scenario.calibration.fit if scenario.calibration else {}


def _noise_of(scenario: Scenario) -> Noise:
    """Return the noise that was fitted with a scenario.

    One of an earlier release has only a dispersion.
    """
    fitted = _fitted(scenario)
    dispersion = checks.number("the scenario's dispersion", fitted.get("dispersion", 1), 0)
    try:
        return Noise.model_validate(fitted.get("noise", {"dispersion": max(dispersion, 1)}))
    except ValidationError:
        raise checks.refusal("the scenario's noise", "as fit wrote it", fitted["noise"]) from None


def _with_learning(scenario: Scenario, has_sales: bool) -> Scenario:
    """Return a fitted season with its forecast as a prior, where it states a known rate."""
    fitted = _fitted(scenario)
    is_fitted = "noise" in fitted or ("prior" in fitted and has_sales)
    if scenario.id != "FiniteHorizon-v0" or not is_fitted:
        return scenario
    known = make_problem(scenario.id, scenario.arguments).arguments
    shape = checks.number("the fit's shape", fitted.get("prior", {}).get("shape"))
    prior = {"kind": "gamma", "shape": shape, "rate": shape / known["arrival_rate"]}
    shared = ("inventory", "horizon", "demand", "actions", "price_range", "price_grid")
    arguments = {name: known[name] for name in shared} | {"prior": prior}
    return scenario.model_copy(update={"id": "SeasonLearning-v0", "arguments": arguments})


def first_advice(scenario: Scenario) -> float | None:
    """Return the price that `advise` gives before any sales, with less work."""
    scenario = _with_learning(scenario, has_sales=False)
    if scenario.id == "Markdown-v0":
        return advice_for(scenario).price
    env = gym.make(scenario.id, **scenario.arguments)
    return first_price(baselines.make("optimal", env), env)


def advice_for(scenario: Scenario, sales: Any = None, since: float | None = None) -> Advice:
    scenario = _with_learning(scenario, sales is not None)
    problem = make_problem(scenario.id, scenario.arguments)
    if problem.is_task_list:
        raise ValueError("advise prices one problem, and this scenario has a list of tasks")
    model = problem.model
    if not isinstance(model, StoreParameters | SeasonParameters | MarkdownParameters) or isinstance(
        model.demand, Versions
    ):
        raise ValueError(f"advise prices one product in one store, which {scenario.id} is not")
    sold = 0
    elapsed = 0.0
    if sales and len(sales.units):
        sold = round(sales.units.sum())
        elapsed = float(
            (sales.starts + sales.days).max() - (sales.starts.min() if since is None else since)
        )
    if sold > model.units:
        raise ValueError(
            f"the sales add up to {sold:,} units, and the scenario has only {model.units:,}; "
            "give this season's alone"
        )
    advice = Advice(None, model.units - sold, sold, elapsed, {})
    noted = _fitted(scenario).get("warnings", [])
    advice.warnings = [str(each) for each in (noted if checks.is_list(noted) else [noted])]
    if sales:
        advice.read = sales.account
        advice.warnings += sales.warnings
    if isinstance(model, MarkdownParameters):
        _advise_markdown(advice, model, scenario, sales)
    else:
        _advise_price(advice, model, scenario, sales)
    advice.warnings += price_warnings(scenario, advice.price)
    return advice


def _advise_price(
    advice: Advice, model: StoreParameters | SeasonParameters, scenario: Scenario, sales: Any
) -> None:
    changes: dict[str, Any] | None
    if isinstance(model, StoreParameters):
        exposures = sales.days * model.demand.chance(sales.prices) if sales else np.zeros(0)
        # The model counts rates in the time 1/α, which in a season is its length.
        lifetime = 1 / model.discount_rate
        is_season = isinstance(model, SeasonLearningParameters)
        days_left = lifetime - advice.days_elapsed * is_season
        belief = _belief(scenario, model.prior, lifetime, sales, exposures / lifetime, days_left)
        changes, advice.belief = {"prior": _as_argument(belief)}, _summary(belief)
    else:
        changes, advice.belief = _later_in_season(model, advice.days_elapsed)
    if changes and isinstance(model, SeasonLearningParameters):
        left = model.arguments["horizon"] - advice.days_elapsed
        changes = changes | {"horizon": left} if left > 0 else None
    if advice.stock_left and changes is not None:
        # What remains is the same problem again, from a new start.
        remaining = model.arguments | changes
        remaining["inventory"] = advice.stock_left
        _solve(advice, gym.make(scenario.id, **remaining))


def _advise_markdown(
    advice: Advice, model: MarkdownParameters, scenario: Scenario, sales: Any
) -> None:
    fitted = _fitted(scenario)
    days = checks.number("deadline_days", fitted.get("deadline_days", 7 * model.periods))
    if "deadline_days" not in fitted:
        advice.warnings.append(
            "the scenario gives no deadline in days, so a period counts as a week"
        )
    period_days = days / model.periods
    time = advice.days_elapsed / period_days
    exposures = np.zeros(0)
    last_price = None
    if advice.days_elapsed:
        ends = (sales.starts + sales.days) / period_days
        ends += time - ends.max()
        exposures = markdown_advice.exposures_of(
            model, ends - sales.days / period_days, ends, sales.prices
        )
        last_price = float(sales.closing_prices[-1])
    if advice.units_sold and not exposures.any():
        raise ValueError(
            "by this scenario nobody buys at these prices and times, yet units were sold"
        )
    daily = _belief(scenario, model.prior, days, sales, exposures, days - advice.days_elapsed)
    advice.belief = _summary(daily)
    belief = _in_units_of(daily, days)
    if not advice.stock_left or markdown_advice.is_over(model, time):
        return
    prices = markdown_advice.open_prices(model, last_price)
    plan = markdown_advice.plan(
        model, belief, advice.stock_left, time, prices, _noise_of(scenario), period_days
    )
    advice.price = plan.price
    advice.expected_revenue = plan.value
    advice.best_fixed_price = plan.fixed_price
    advice.gain_over_fixed_price = plan.gain
    advice.markdown_stock = plan.markdown_stock
    advice.markdown_price = plan.markdown_price
    if prices[0] < model.ladder[-1]:
        advice.warnings.append("the last price lies below the ladder, and prices may only fall")
    if markdown_advice.is_mid_period(time):
        advice.warnings.append(
            f"the sales end within period {math.ceil(time)}, and the price is for its last "
            f"{(math.ceil(time) - time) * period_days:.3g} day(s)"
        )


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
    """Return what the policy charges at the first instant; None if it stops."""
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


def _in_units_of(prior: Prior, factor: float) -> Prior:
    """Return the prior of the rate times this factor."""
    if prior.is_points:
        return Prior(prior.weights, 0, prior.rates * factor)
    return Prior(prior.weights, prior.shapes, prior.rates / factor)


def _belief(
    scenario: Scenario, prior: Prior, days: float, sales: Any, exposures: Array, days_left: float
) -> Prior:
    """Return the belief about customers a day, from a prior on those of `days` days."""
    if not len(exposures):
        return _in_units_of(prior, 1 / days)
    teaches = ~sales.sold_out  # The others had more customers than they show.
    sold, exposure = sales.units[teaches].sum(), exposures[teaches].sum()
    stretches = days, float(sales.days.sum()), days_left
    return _in_units_of(posterior(prior, _noise_of(scenario), sold, exposure, stretches), 1 / days)


def _summary(belief: Prior) -> dict[str, float]:
    return {"mean": belief.mean, "low": _quantile(belief, 0.025), "high": _quantile(belief, 0.975)}


def _as_argument(belief: Prior) -> dict[str, Any]:
    weights = {"weights": belief.weights.tolist()}
    if belief.is_points:
        return {"kind": "points", "values": belief.rates.tolist()} | weights
    return {
        "kind": "gamma",
        "shape": belief.shapes.tolist(),
        "rate": belief.rates.tolist(),
    } | weights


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
