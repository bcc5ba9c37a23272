"""The commands in which every seller is an agent."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from pricing_gym.cli import options
from pricing_gym.cli.options import POLICY_HELP, AsJson, EnvId, Overwrite, ScenarioFile, Set
from pricing_gym.cli.printing import print_json, print_table
from pricing_gym.core import checks, progress
from pricing_gym.envs.settings import Setting

if TYPE_CHECKING:
    from pricing_gym.competition import Outcome

_LEGEND = (
    "The collusion index is 0 at the equilibrium's total revenue, and 1 at a cartel's. The "
    "exploitability is the share of their best responses that the sellers forgo."
)


def _print_outcomes(headings: list[str], rows: "list[tuple[list[str], Outcome]]") -> None:
    from pricing_gym.report.formats import printable

    lines = []
    for names, outcome in rows:
        revenues = ", ".join(f"{revenue:#.4g}" for revenue in outcome.revenues)
        lines.append([*map(printable, names), revenues, *outcome.measures()])
    print_table([*headings, "revenues", "collusion index", "exploitability"], lines, len(headings))
    print()
    for note in dict.fromkeys([_LEGEND, *(note for _, each in rows for note in each.notes)]):
        print(textwrap.fill(note, 96))


def compete(
    policy: Annotated[
        list[str], Option(metavar="[NAME=]SOURCE", help=f"A policy to pair. {POLICY_HELP}")
    ],
    env_id: EnvId = None,
    out: Annotated[Path | None, Option(help="Store and draw the table in this folder.")] = None,
    episodes: Annotated[int, Option(help="Episodes for a pairing that must be simulated.")] = 2000,
    seed: Annotated[int, Option(help="Which customers they meet.")] = 0,
    overwrite: Overwrite = False,
    assignments: Set = None,
    scenario: ScenarioFile = None,
    as_json: AsJson = False,
) -> None:
    """Play every pairing of some policies, and measure collusion and exploitability."""
    setting = options.one_setting(env_id, assignments, scenario)
    from pricing_gym.competition import pairings
    from pricing_gym.competition.games import make_game

    game = make_game(setting.id, setting.arguments)
    if out:
        pairings.check_folder(out, overwrite)
    table = pairings.play_pairings(game, policy, episodes, seed)
    if as_json:
        print_json(table.as_json())
    else:
        rows = [([each.policy, each.rivals], each.outcome) for each in table.pairings]
        _print_outcomes(["seller 0", "the others"], rows)
    for path in pairings.write_pairings(table, out) if out else []:
        progress.say(f"Wrote {path}")


def train_sellers(
    setting: Setting,
    play: str,
    steps: int | None,
    seeds: range,
    out: Path,
    overwrite: bool,
    run_all: Callable[..., Any],
    as_json: bool,
) -> None:
    """Do the work of `train --play`."""
    from pricing_gym.competition.games import make_game
    from pricing_gym.competition.training import GameTraining
    from pricing_gym.results.recording import MAX_SEEDS

    checks.integer("--seeds", seeds.stop - seeds.start, 1, MAX_SEEDS)
    game = make_game(setting.id, setting.arguments)
    folders = [out / f"seed-{seed}" for seed in seeds] if len(seeds) > 1 else [out]
    records, failures = run_all(
        [
            GameTraining.plan(game, play, steps, seed, folder.absolute(), overwrite)
            for seed, folder in zip(seeds, folders, strict=True)
        ]
    )
    if as_json:
        failed = [failure._asdict() for failure in failures]
        print_json({"results": [record.as_json() for record in records], "failures": failed})
    elif records:
        _print_outcomes(["seed"], [([str(each.seed)], each.curve[-1].outcome) for each in records])
    for failure in failures:
        progress.say(f"failed: {failure.job}: {failure.error}")
    if failures:
        raise Exit(1)
