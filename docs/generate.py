"""Write the parts of the manual that follow from the code and from the official results."""

import re
from pathlib import Path

import gymnasium as gym

from pricing_gym.core.docstrings import sections
from pricing_gym.envs.registry import PROBLEMS, registration
from pricing_gym.envs.suites import entries
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report.formats import markdown_table
from pricing_gym.report.sheets import percent, suite_sheet

ROOT = Path(__file__).parents[1]
MARKER = "<!-- generated -->"
#: What each entry of an observation means. A k stands for a number.
OBSERVATIONS = {
    "stock_share": "The share of the first stock that is left.",
    "stock_share_k": "The share of store k's first stock that is left.",
    "seats_share_k": "The share of the seats on leg k that is left.",
    "sales_share_k": "The purchases of segment k, over the chain's first stock.",
    "time_left": "The share of the season that is left.",
    "log_exposure": "How much the seller has watched the market: the "
    "[exposure](../glossary.md), on a log scale that starts at 0.",
    "log_mean_rate": "The believed number of customers, as ln(mean) / 5. They are counted over the "
    "season or, without a deadline, over the time 1/α.",
    "rate_uncertainty": "The belief's variance over its mean square. It is 0 for a known market.",
    "log_exposure_k": "The [exposure](../glossary.md) to segment k, on a log scale from 0.",
    "log_mean_rate_k": "Segment k's believed customers in the time 1/α, as ln(mean) / 5.",
    "rate_uncertainty_k": "The variance of the belief about segment k, over its mean square.",
    "belief": "The chance that the market is the second one.",
    "mode_k": "1 if demand is in mode k.",
    "last_price": "The seller's last price, as its place in the range.",
    "last_rung": "The last rung of the ladder, from 0 at the top to 1 at the bottom.",
    "last_sales": "The last period's sales, scaled by the first stock.",
    "bin_k_periods": "The share of the periods whose price was in bin k.",
    "bin_k_price": "The mean price in those periods.",
    "bin_k_sales": "The mean sales in those periods.",
    "rival_k_stock_share": "The share of rival k's first stock that is left.",
    "rival_k_last_price": "Rival k's last price, as its place in the range.",
    "stock": "The share of the first stock that is left.",
    "stock_k": "The share of product k's first stock that is left.",
    "feature_k": "The customer's feature k, scaled from its range.",
    "days_left_k": "The units that can be sold for k more days, over `largest_order`.",
    "reference": "The reference price, as its place among the prices.",
    "booked": "The bookings, over `booking_limit`.",
}


def plain_table(headings: list[str], lines: list[list[str]]) -> str:
    """Return a table whose cells are Markdown already."""
    rows = [headings, ["---"] * len(headings), *lines]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def observation_table(env) -> str:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(env.unwrapped.observation_names):
        places.setdefault(re.sub(r"\d+", "k", name), []).append(place)
    space = env.observation_space
    lines = [
        [
            ", ".join(map(str, own if len(own) < 4 else [*own[:2], "…", own[-1]])),
            f"`{name}`",
            f"{space.low[own].min():.3g} to {space.high[own].max():.3g}",
            OBSERVATIONS.get(name, ""),
        ]
        for name, own in places.items()
    ]
    return plain_table(["index", "name", "range", "meaning"], lines)


def baseline_table(table) -> str:
    rows = [row for row in table.rows if row.first.is_baseline]
    widest = max(row.mean - row.interval[0] for row in rows) / rows[0].unit
    lines = [[row.name, percent(row.fraction)] for row in rows]
    return (
        f"{table.reference_text}. The [baselines'](../baselines.md) 95% intervals are within "
        f"± {100 * widest:.2f} points.\n\n" + markdown_table(["baseline", "share"], lines)
    )


def environment_page(env_id: str, tables) -> str:
    env = gym.make(env_id)
    kind = registration(env_id).load()
    texts = sections(kind.__doc__)
    actions = env.unwrapped.problem.actions
    prices = (
        f", for prices from {actions.low:.4g} to {actions.high:.4g}"
        if hasattr(actions, "high")
        else ""
    )
    texts["Actions"] += f"\n\nBy default the space is `{env.action_space}`{prices}."
    texts["Observations"] += f"\n\n{observation_table(env)}"
    defaults = "\n".join(f"{name}={value!r}" for name, value in kind.defaults.items())
    texts["Arguments"] += (
        "\n\nThe [shared arguments](../environments.md#shared-arguments) apply too. "
        f"The defaults are:\n\n```text\n{defaults}\n```"
    )
    references = texts.pop("References")
    for table in tables:
        if table.title == env_id:
            texts["Baselines"] = baseline_table(table)
    picture = f"![An episode of a baseline, and its policy](../figures/env-{env_id}.png)"
    parts = [f"# {env_id}", texts.pop(""), picture]
    parts += [f"## {heading}\n\n{text}" for heading, text in texts.items()]
    note = "<!-- `make docs` writes this. -->"
    return "\n\n".join([*parts, f"## References\n\n{references}", note]) + "\n"


def environment_list() -> str:
    lines = [
        [
            f"[{env_id}](environments/{env_id}.md)",
            registration(env_id).load().__doc__.partition("\n")[0],
        ]
        for env_id in PROBLEMS
    ]
    return plain_table(["environment", "the problem"], lines)


def suite_summary(tables, suite: str) -> str:
    """Return the best rows of each of a suite's tasks, without the column of capabilities."""
    summary = suite_sheet(tables, suite)
    headings, *lines = ([line[0], *line[2:]] for line in [summary.headings, *summary.lines])
    return markdown_table(headings, lines)


def task_list(suite: str, left_out: list) -> str:
    lines = [
        [
            f"`{each.name}`",
            each.capability,
            f"[{each.id}](environments/{each.id}.md)",
            each.description,
        ]
        for each in entries(suite)
        if each not in left_out
    ]
    return plain_table(["task", "capability", "environment", "what it is"], lines)


def pages() -> dict[Path, str]:
    """Return each environment's page, and each other page with its generated parts renewed."""
    tables = rank(read_results([ROOT / "results"]))
    parts = {
        "README.md": [suite_summary(tables, suite) for suite in ("challenge", "practice")],
        "docs/suites.md": [task_list("challenge", []), task_list("hard", entries("challenge"))],
        "docs/environments.md": [environment_list()],
    }
    renewed = {
        ROOT / f"docs/environments/{each}.md": environment_page(each, tables) for each in PROBLEMS
    }
    for name, own in parts.items():
        pieces = (ROOT / name).read_text().split(MARKER)
        pieces[1::2] = [f"\n\n{part}\n\n" for part in own]
        renewed[ROOT / name] = MARKER.join(pieces)
    return renewed


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
