"""The commands that work on a seller's own sales."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pricing_gym.cli import summaries
from pricing_gym.cli.options import AsJson, Overwrite
from pricing_gym.cli.printing import print_json
from pricing_gym.core import checks

_READING: dict[str, tuple[Any, str]] = {
    "date": (str, "The date column, if its name is unusual."),
    "price": (str, "The unit price column."),
    "total": (str, "Instead of --price: a column of price × quantity."),
    "quantity": (str, "The quantity column."),
    "sheet": (str, "The workbook's sheet."),
    "where": (list[str], "Keep rows with COLUMN=VALUE, or COLUMN!=VALUE. Repeatable."),
    "since": (str, "The first day, as YYYY-MM-DD."),
    "until": (str, "The last day, as YYYY-MM-DD."),
    "date_order": (str, "dmy, mdy or ymd, where the dates do not show it."),
    "decimal": (str, "The decimal mark, . or , where the numbers do not show it."),
    "quantity_scale": (float, "How many units a quantity of 1 stands for."),
    "layout": (str, "totals (a row per period), log (a row per sale) or running-total."),
    "period_days": (float, "The length of a period: of a row of totals, or to total a log by."),
    "duplicates": (str, "keep, first, drop or sum."),
    "stock": (str, "The column of the stock, or of a flag, that shows which periods sold out."),
    "blank_labels": (str, "fill or drop, for rows without a group or a product."),
    "ignore": (list[str], "A column that does not matter. Repeatable."),
    "encoding": (str, "The text's encoding, such as cp1251, if not UTF-8, UTF-16 or Windows-1252."),
}


def _with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spell out the command's **reading as flags."""
    signature = inspect.signature(command)
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, Option(help=text)],
        )
        for name, (kind, text) in _READING.items()
    ]
    declared = list(signature.parameters.values())[:-1]
    command.__signature__ = signature.replace(parameters=declared + flags)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in declared + flags}
    return command


def _prices(listed: str) -> list[float]:
    try:
        return [float(price) for price in listed.split(",")]
    except ValueError:
        raise checks.refusal(
            "--ladder", "prices between commas, such as 49.90,40,25", listed
        ) from None


@_with_reading_flags
def fit(
    sales: Annotated[
        Path, Argument(help="A CSV, TSV or xlsx file: a date, a price and a quantity.")
    ],
    inventory: Annotated[int, Option(help="The units to sell.")],
    out: Annotated[Path, Option(help="The scenario file to write.")],
    demand: Annotated[
        str | None,
        Option(help="exponential, linear, quadratic, logit or isoelastic. By default, by the fit."),
    ] = None,
    group: Annotated[
        str | None, Option(help="A column of products or stores. The scenario is for a new one.")
    ] = None,
    known: Annotated[
        str | None, Option(help="With --group: the one that the scenario is for instead.")
    ] = None,
    half_life: Annotated[
        float | None, Option(help="Days in which revenue loses half its worth: 90 by default.")
    ] = None,
    deadline: Annotated[
        float | None, Option(help="Days in which to sell, instead of a half-life.")
    ] = None,
    learn: Annotated[
        bool, Option("--learn", help="With --deadline: the environment hides the arrival rate.")
    ] = False,
    control: Annotated[
        list[str] | None, Option(help="A column that also moves demand. Repeatable.")
    ] = None,
    season: Annotated[
        list[str] | None, Option(help="weekday, month, trend or none. Repeatable.")
    ] = None,
    ladder: Annotated[
        str | None,
        Option(help="With --deadline: the allowed prices, as 50,40,25. They may only fall."),
    ] = None,
    periods: Annotated[
        int | None, Option(help="With --ladder: the number of periods. By default, one a week.")
    ] = None,
    salvage: Annotated[
        float | None, Option(help="With --ladder: the worth of a unit left at the deadline.")
    ] = None,
    unit_cost: Annotated[
        float | None, Option(help="With --ladder: the cost of each unit sold.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="The picture of the fit. By default, a .png beside --out.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Fit a demand curve to past sales, and write a scenario."""
    from pricing_gym.calibration.fit import fit as fit_sales
    from pricing_gym.core.files import refuse_existing
    from pricing_gym.plots.canvas import check_picture_path

    plot = plot or out.with_suffix(".png")
    if len({path.resolve() for path in (sales, out, plot)}) < 3:
        raise ValueError("the sales file, --out and --plot must be three different files")
    refuse_existing(out, overwrite)
    check_picture_path(plot, overwrite)
    fitted = fit_sales(
        sales,
        inventory,
        demand=demand,
        group=group,
        known=known,
        half_life=half_life,
        deadline=deadline,
        learn=learn,
        control=control,
        season=season,
        ladder=None if ladder is None else _prices(ladder),
        periods=periods,
        salvage=salvage,
        unit_cost=unit_cost,
        **reading,
    )
    fitted._save_with_picture(out, plot)
    if as_json:
        print_json(fitted.report)
    else:
        print(summaries.of_fit(fitted.report), f"\nWrote {out} and {plot}", sep="\n")
    summaries.warn(fitted.warnings)


@_with_reading_flags
def advise(
    scenario: Annotated[Path, Argument(help="A scenario file.")],
    sales: Annotated[Path | None, Option(help="This season's sales so far.")] = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Say what to charge now."""
    from pricing_gym.calibration.advice import advise as advise_on

    advice = advise_on(scenario, sales, **reading)
    if as_json:
        print_json(advice.as_json())
    else:
        print(summaries.of_advice(advice))
    summaries.warn(advice.warnings)
