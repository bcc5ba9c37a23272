"""A sales history, fitted into a scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import EnvSpec

from pricing_gym.calibration import KINDS, SEASONS
from pricing_gym.calibration.advice import first_advice, price_warnings
from pricing_gym.core import checks
from pricing_gym.core.extras import require_extra
from pricing_gym.core.files import PathLike, refuse_existing, write_atomically, write_together
from pricing_gym.core.problem import MAX_INVENTORY
from pricing_gym.envs.registry import make_problem
from pricing_gym.envs.scenarios import Calibration, Scenario, spec_of

DEFAULT_HALF_LIFE = 90.0
_FEW_GROUPS = 5


@dataclass
class Fit:
    """A fitted demand curve and its scenario, as `fit` returns them.

    `save(path, overwrite=False)` writes the scenario, and `plot(path, overwrite=False)` draws the
    curve over the data.

    Attributes:
        report: Everything that `pricing-gym fit --json` prints.
        scale: The demand curve's price scale, in the file's money.
        arrival_rate: Customers per day.
        warnings: Reasons to doubt the fit.
        spec: The scenario, for `gym.make`.
    """

    report: dict[str, Any]
    _scenario: Scenario
    _sales: Any
    _curve: Any
    _group: int | None

    @property
    def scale(self) -> float:
        return self.report["scale"]

    @property
    def arrival_rate(self) -> float:
        """Customers per day."""
        return self.report["arrival_rate"]

    @property
    def warnings(self) -> list[str]:
        return self.report["warnings"]

    @property
    def spec(self) -> EnvSpec:
        """The fitted environment, as a spec for `gym.make`."""
        return spec_of(self._scenario)

    def __repr__(self) -> str:
        return f"Fit(scale={self.scale:.6g}, arrival_rate={self.arrival_rate:.6g})"

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        refuse_existing(Path(path), overwrite)
        self._scenario.write(Path(path))

    def plot(self, path: PathLike, overwrite: bool = False) -> None:
        """Draw the fit over the data."""
        from pricing_gym.plots import canvas

        canvas.check_picture_path(Path(path), overwrite)
        write_atomically(Path(path), self._picture(Path(path)))

    def _picture(self, path: Path) -> bytes:
        from pricing_gym.plots import demand

        kind = path.suffix.lower()[1:]
        return demand.draw_fit(self._sales, self._curve, self._group, self.report, kind)

    def _save_with_picture(self, path: Path, picture: Path) -> None:
        """Write both files or neither."""
        write_together({path: self._scenario.as_text(), picture: self._picture(picture)})


def fit(
    sales: Any,
    inventory: int,
    *,
    demand: str | None = None,
    group: str | None = None,
    known: Any = None,
    half_life: float | None = None,
    deadline: float | None = None,
    learn: bool = False,
    control: str | Sequence[str] | None = None,
    season: str | Sequence[str] | None = None,
    ladder: Sequence[float] | None = None,
    periods: int | None = None,
    salvage: float | None = None,
    unit_cost: float | None = None,
    **reading: Any,
) -> Fit:
    """Fit a demand curve to past sales, and make a scenario of it.

    Args:
        sales: A CSV, TSV or xlsx file, or a DataFrame, with a date, a price and a quantity.
        inventory: The units to sell.
        demand: `"exponential"`, `"linear"`, `"quadratic"`, `"logit"` or `"isoelastic"`. By default
            the first, unless another fits clearly better.
        group: A column of products or stores. The scenario is then for a new one.
        known: With `group`: the one that the scenario is for instead.
        half_life: Days in which revenue loses half its worth: 90 by default.
        deadline: Days in which to sell, instead of a half-life.
        learn: With `deadline`: whether the scenario's environment hides the arrival rate. `advise`
            learns it either way.
        control: Columns that also move demand, such as a holiday's flag.
        season: Any of `"weekday"`, `"month"` and `"trend"`. Others are added where they would
            change the answer, unless it is `"none"`. The scenario is for an average period.
        ladder: With `deadline`: the allowed prices. The scenario is then a season of markdowns.
        periods: With `ladder`: how many prices are posted in turn. By default, one a week.
        salvage: With `ladder`: what a unit that is left at the deadline is worth. 0 by default.
        unit_cost: With `ladder`: what it costs to sell a unit. 0 by default.
        **reading: The command's reading flags, such as `where={"region": "West"}`.

    Returns:
        A `Fit`, with `scale`, `arrival_rate`, `warnings`, `report`, `spec`, `save` and `plot`.

    Examples:
        >>> fitted = pricing_gym.fit("examples/simulated_sales.csv", inventory=20)
        >>> gym.make(fitted.spec).spec.id
        'DecayBalancing-v0'
    """
    inventory = checks.integer("inventory", inventory, 1, MAX_INVENTORY)
    if demand is not None:
        checks.choice("demand", demand, KINDS)
    if half_life is not None and deadline is not None:
        raise ValueError("give a half-life or a deadline, not both")
    days = next((value for value in (deadline, half_life) if value is not None), DEFAULT_HALF_LIFE)
    days = checks.number("the half-life or deadline, in days,", days, 1e-3, 1e6)
    if checks.flag("learn", learn) and deadline is None:
        raise ValueError("--learn needs --deadline; with a half-life, the rate is always learnt")
    markdowns = _markdown_arguments(
        deadline, ladder, periods=periods, salvage=salvage, unit_cost=unit_cost
    )
    controls = _names("control", control)
    seasons = [
        checks.choice("--season", each, (*SEASONS, "none")) for each in _names("season", season)
    ]
    require_extra("data", "fit")
    from pricing_gym.calibration import estimates, selection
    from pricing_gym.calibration.reading import options, table
    from pricing_gym.calibration.reading.periods import read_sales

    history = read_sales(sales, options.Reading.of("fit", reading), group, controls)
    if not len(history.units):
        reasons = "; ".join(
            f"{each['count']:,} {each['reason']}" for each in history.account["set_aside"]
        )
        raise ValueError(
            f"{history.account['source']} has no usable rows" + (f" ({reasons})" if reasons else "")
        )
    chosen = _chosen_group(
        history.group_names, group, known if known is None else table.label(known)
    )
    regression, comparison, seasons, choices, doubts = selection.select(history, demand, seasons)
    curve = regression.curve
    demand = curve.kind
    found = estimates.estimate(regression, chosen, days if deadline else days / math.log(2))
    warnings = [*history.warnings, *doubts]
    told = [("group", group), ("known", known), ("demand", demand)]
    told += [("control", each) for each in controls]
    told += [("season", each) for each in [*seasons, "none"]]
    history.account["choices"] += choices
    history.account["flags"] += [w for k, v in told if v is not None for w in (f"--{k}", str(v))]
    if chosen is None and len(history.group_names) < _FEW_GROUPS:
        warnings.append(f"the prior rests on the spread of only {len(history.group_names)} groups")

    curve_arguments = {"kind": demand} | {
        key: found[key] for key in ("scale", "elasticity") if key in found
    }
    arguments: dict[str, Any] = {"inventory": inventory, "demand": curve_arguments}
    if deadline is None:
        env_id = "DecayBalancing-v0"
        arguments |= {"prior": found["prior"], "discount_rate": math.log(2) / days}
    elif markdowns:
        env_id = "Markdown-v0"
        # Its prior is on the customers of the whole season, and not of a day.
        arguments |= markdowns | {"prior": found["prior"] | {"rate": found["prior"]["rate"] / days}}
        found["deadline_days"] = days
    elif learn:
        env_id = "SeasonLearning-v0"
        arguments |= {"prior": found["prior"], "horizon": days}
    else:
        env_id = "FiniteHorizon-v0"
        arguments |= {"arrival_rate": found["arrival_rate"], "horizon": days}
    found = {"demand": demand, **found, "period_days": history.account["period_days"]}
    if controls or seasons:
        found["terms"] = estimates.term_factors(curve)
    observed = curve.cells.lowest_price, curve.cells.highest_price
    calibration = Calibration(observed_prices=observed, fit=found | {"warnings": warnings})
    scenario = Scenario(id=env_id, arguments=arguments, calibration=calibration)
    price = first_advice(scenario)
    report = {
        "read": history.account,
        **found,
        "groups": len(history.group_names),
        "prior_source": "the spread between groups"
        if chosen is None
        else "the fit's error and the history's drift",
        "families": comparison,
        "observed_prices": list(observed),
        "env": env_id,
        "inventory": inventory,
        "half_life_days" if deadline is None else "deadline_days": days,
        **{name: markdowns[name] for name in ("ladder", "periods") if markdowns},
        "first_price": price,
        "warnings": warnings + price_warnings(scenario, price),
    }
    return Fit(report, scenario, regression.sales, curve, chosen)


def _markdown_arguments(deadline: float | None, ladder: Any, **options: Any) -> dict[str, Any]:
    """Return the checked arguments of `Markdown-v0` that the sales do not set, or none without a
    ladder.
    """
    given = {name: value for name, value in options.items() if value is not None}
    if ladder is None:
        if given:
            raise ValueError(f"--{next(iter(given)).replace('_', '-')} needs --ladder")
        return {}
    if deadline is None:
        raise ValueError("--ladder needs --deadline, the days in which to sell")
    weeks = max(round(deadline / 7), 1)
    constant = {"traffic": None, "willingness": None, "markdown_only": True}
    arguments = (
        {"ladder": ladder, "periods": weeks, "salvage": 0, "unit_cost": 0} | constant | given
    )
    checked = make_problem("Markdown-v0", arguments).arguments
    return {name: checked[name] for name in arguments}


def _names(keyword: str, given: Any) -> list[str]:
    names = [] if given is None else list(given) if checks.is_list(given) else [given]
    if not all(isinstance(name, str) for name in names):
        raise checks.refusal(keyword, "a name, or a list of names", given)
    return list(dict.fromkeys(names))


def _chosen_group(names: list[str], group: str | None, known: Any) -> int | None:
    """Return the group that the scenario is for, or None for a new one."""
    if known is not None:
        if group is None:
            raise ValueError("--known names a value of the --group column, so it needs --group")
        if str(known) not in names:
            raise checks.refusal("--known", f"one of {', '.join(names[:20])}", known)
        return names.index(str(known))
    if group is not None and len(names) < 2:
        raise ValueError(
            f"a new product's prior needs two or more groups; for {names[0]} itself, add --known"
        )
    return 0 if group is None else None
