"""Every pairing of some policies in one game."""

import itertools
import re
from pathlib import Path
from typing import Any

from pricing_gym.agents.runs import PAIRINGS
from pricing_gym.agents.tabulation import seller_view
from pricing_gym.competition.assessment import MAX_EPISODES, assess_seats
from pricing_gym.competition.seats import Seat
from pricing_gym.competition.stored import Pairing, Pairings
from pricing_gym.core import checks
from pricing_gym.core.files import refuse_existing, write_together
from pricing_gym.core.progress import track
from pricing_gym.envs.settings import Setting
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.jobs.definitions import Entrant
from pricing_gym.plots.competition import pairings_picture
from pricing_gym.report.formats import as_csv, printable

MAX_POLICIES = 30
_FILES = (PAIRINGS, "pairings.csv", "pairings.png")


def _named(policies: list[str]) -> dict[str, str]:
    """Return each policy's source by its name, from SOURCE or NAME=SOURCE."""
    sources: dict[str, str] = {}
    for policy in checks.items("--policy", list(dict.fromkeys(policies)), MAX_POLICIES):
        name, equals, source = policy.partition("=")
        if not equals or Path(policy).exists():
            name = source = policy
        if not (name.strip() and source) or name in sources:
            raise checks.refusal(
                "--policy", "SOURCE, or NAME=SOURCE with a name of its own", policy
            )
        sources[name] = source
    return sources


def _seat(source: str, game: GameProblem, seller: int) -> Seat:
    if Path(source).exists() or not re.fullmatch(r"[\w.]+:\w+", source):
        return Seat.of(source, game, seller)
    env = Setting(game.id, seller_view(game, seller).arguments).make()
    try:
        return Seat.of(Entrant.factory(source).build(env), game, seller)
    except Exception as error:
        raise ValueError(f"{source} failed: {type(error).__name__}: {error}") from None


def play_pairings(game: GameProblem, policies: list[str], episodes: int, seed: int) -> Pairings:
    """Assess each policy as seller 0, against each policy as all the other sellers."""
    checks.integer("--episodes", episodes, 2, MAX_EPISODES)
    checks.seed("--seed", seed)
    game.check_size()
    seats = {
        name: [_seat(source, game, seller) for seller in range(game.players)]
        for name, source in _named(policies).items()
    }
    pairings = []
    for policy, rivals in track(list(itertools.product(seats, repeat=2)), "playing the pairings"):
        outcome = assess_seats(seats[policy][:1] + seats[rivals][1:], game, episodes, seed)
        pairings.append(Pairing(policy=policy, rivals=rivals, outcome=outcome))
    return Pairings(env=game.id, arguments=game.arguments, pairings=pairings)


def check_folder(out: Path, overwrite: bool) -> None:
    if out.is_file():
        raise ValueError(f"--out must be a folder, and {out} is a file")
    for name in _FILES:
        refuse_existing(out / name, overwrite)


def _record(pairing: Pairing) -> dict[str, Any]:
    outcome = pairing.outcome
    record: dict[str, Any] = {"policy": pairing.policy, "rivals": pairing.rivals}
    for name in ("collusion_index", "collusion_std_error", "exploitability", "is_exact"):
        record[name] = getattr(outcome, name)
    for seller, revenue in enumerate(outcome.revenues):
        record[f"revenue_{seller}"] = revenue
        record[f"std_error_{seller}"] = outcome.std_errors[seller]
        record[f"best_response_{seller}"] = outcome.best_responses[seller]
    return record


def write_pairings(table: Pairings, out: Path) -> list[Path]:
    records = list(map(_record, table.pairings))
    names = [printable(name) for name in dict.fromkeys(each.policy for each in table.pairings)]
    columns = {
        "seller 0's revenue": [each["revenue_0"] for each in records],
        "collusion index": [each["collusion_index"] for each in records],
        "exploitability": [each["exploitability"] for each in records],
    }
    is_exact = all(each["is_exact"] for each in records)
    title = table.env + ("" if is_exact else ": some figures are simulated, or are only bounds")
    contents: tuple[str | bytes, ...] = (
        table.as_text(),
        as_csv(records),
        pairings_picture(title, names, columns),
    )
    write_together({out / name: content for name, content in zip(_FILES, contents, strict=True)})
    return [out / name for name in _FILES]
