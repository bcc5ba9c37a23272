"""From what a user asks for to a list of jobs. Whatever can be refused is refused here, at once."""

import dataclasses
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import starmap, zip_longest
from pathlib import Path
from typing import NamedTuple

from pricing_gym.agents.runs import DESCRIPTION, WEIGHTS, Description, Run, find_runs, run_files
from pricing_gym.baselines.catalogue import Catalogue, reserved_names
from pricing_gym.core import checks, progress
from pricing_gym.core.extras import require_extra
from pricing_gym.core.files import file_digest
from pricing_gym.core.problem import INTERFACE
from pricing_gym.envs.settings import Setting, source_digest
from pricing_gym.evaluation.episodes import MAX_EPISODES, enough
from pricing_gym.evaluation.matching import check_observations, check_spaces
from pricing_gym.jobs.definitions import Entrant, EvaluationJob
from pricing_gym.results.files import BASELINE, OPTIMAL_POLICIES, REVISION, setting_digest
from pricing_gym.results.recording import MAX_SEEDS

#: A row to score: its table's place, its setting in full, and its policy.
Entry = tuple[int, Setting, Entrant]


class _Table(NamedTuple):
    """What the rows of one table share. Spelling a setting out may read a network's file."""

    given: Setting
    full: Setting
    catalogue: Catalogue
    #: In a suite, where an agent must have been trained.
    training: Setting | None

    @classmethod
    def of(cls, setting: Setting, training: Setting | None) -> "_Table":
        full = setting.in_full()
        return cls(setting, full, Catalogue(full.make()), training and training.in_full())

    def admits(self, saved: Description) -> bool:
        if not self.training:
            return self.given.id == saved.env
        needed = setting_digest(self.training.id, self.training.arguments)
        return setting_digest(saved.env, saved.arguments) == needed


def evaluations(
    settings: list[Setting],
    policies: list[str],
    episodes: int,
    seed: int,
    out: Path | None,
    rerun: bool = False,
    trainings: Sequence[Setting] = (),
    sweep: str = "",
    suite: str = "",
) -> list[EvaluationJob]:
    """The usual baselines in each setting, and each of `policies` where it belongs.

    A suite gives `trainings`: for each setting, where a saved agent must have been trained.
    """
    checks.integer("--episodes", episodes, 2, MAX_EPISODES)
    checks.seed("--seed", seed)
    if out and out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, and {out} is a file")
    plain, named = _split_names(policies)
    tables = list(starmap(_Table.of, zip_longest(settings, trainings)))
    for table in tables:
        checks.integer("--episodes", episodes, enough(2, table.catalogue.problem), MAX_EPISODES)
    entries: list[Entry] = [
        (place, full, _baseline_entrant(catalogue, name))
        for place, (_, full, catalogue, _) in enumerate(tables)
        for name in catalogue.names()
        if name in plain or not catalogue.is_slow(name)
    ]
    offered = {entrant.name for _, _, entrant in entries}
    extras = [policy for policy in plain if policy not in offered]
    names = Counter([*offered, *named, *map(_path_name, extras)])
    for policy in extras:
        is_unique = Path(policy).exists() and names[_path_name(policy)] == 1
        entries += _entries(policy, _path_name(policy) if is_unique else policy, tables)
    for name, sources in named.items():
        if any(name in reserved_names(table.given.id) for table in tables):
            raise ValueError(f"--policy {name}=... needs another name: {name} is a baseline's")
        entries += _one_row([each for source in sources for each in _entries(source, name, tables)])
    return [
        EvaluationJob(setting, entrant, episodes, seed, out, rerun, sweep=sweep, suite=suite)
        for _, setting, entrant in sorted(entries, key=lambda entry: entry[0])
    ]


def _split_names(policies: list[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Split --policy values into plain sources, and NAME=SOURCE ones grouped by name."""
    plain = []
    named = defaultdict(list)
    for policy in dict.fromkeys(policies):
        name, equals, source = policy.partition("=")
        if not equals or Path(policy).exists():
            plain.append(policy)
        elif name.strip() and source:
            named[name].append(source)
        else:
            raise checks.refusal("--policy", "SOURCE or NAME=SOURCE", policy)
    return plain, named


def _entries(source: str, name: str, tables: list[_Table]) -> list[Entry]:
    if Path(source).exists():
        require_extra("rl", "loading an agent")
        return _saved_agent(Path(source).absolute(), name, tables)
    if re.fullmatch(r"[\w.]+:\w+", source):
        return _in_every_table(dataclasses.replace(Entrant.factory(source), name=name), tables)
    if "/" in source or source.endswith(".zip"):
        raise ValueError(f"--policy {source} does not exist")
    entries: list[Entry] = []
    for place, (_, full, catalogue, _) in enumerate(tables):
        if source in catalogue.names():
            code = _baseline_digest(catalogue, source) + source
            entries.append((place, full, Entrant("baseline", source, name, code)))
    if not entries:
        tables[0].catalogue.make(source, {})  # Raises, with the cause or the choices.
    return entries


def _in_every_table(entrant: Entrant, tables: list[_Table]) -> list[Entry]:
    return [(place, table.full, entrant) for place, table in enumerate(tables)]


def _one_row(entries: list[Entry]) -> list[Entry]:
    """Sources that share a name, as the training seeds of one row in each table."""
    row: list[Entry] = []
    for place in dict.fromkeys(place for place, _, _ in entries):
        settings, entrants = zip(
            *(entry[1:] for entry in entries if entry[0] == place), strict=True
        )
        if any(setting != settings[0] for setting in settings):
            raise ValueError(f"the sources of {entrants[0].name} differ in their action modes")
        budgets = {_budget(entrant) for entrant in entrants}
        keeps_record = len(budgets) == 1 and None not in budgets
        for number, entrant in enumerate(entrants):
            member = None if keeps_record else number
            row.append(
                (place, settings[0], dataclasses.replace(entrant, is_named=True, member=member))
            )
    return row


def _budget(entrant: Entrant) -> tuple[str, int] | None:
    if entrant.kind != "run":
        return None
    saved = Description.read(Path(entrant.source) / DESCRIPTION)
    return saved.algorithm, saved.steps


def _baseline_digest(catalogue: Catalogue, name: str) -> str:
    """Return a digest that changes when a baseline's rule is revised or its file edited."""
    if name in catalogue.registered:
        return BASELINE + source_digest(catalogue.registered[name])
    return f"{REVISION}{revision}" if (revision := catalogue.revision(name)) else ""


def _baseline_entrant(catalogue: Catalogue, name: str) -> Entrant:
    revision = None if name in catalogue.registered else catalogue.revision(name)
    return Entrant("baseline", name, name, _baseline_digest(catalogue, name), revision=revision)


def policy_to_show(
    setting: Setting, policy: str | None, training: Setting | None = None
) -> EvaluationJob:
    """One policy to look at, by default the first heuristic, in the setting to run it in."""
    names = Catalogue(setting.make()).names()
    policy = policy or next(name for name in names if name not in OPTIMAL_POLICIES)
    problem = setting.problem()
    if problem and "bid_prices" in problem.actions.modes and not setting.names("actions"):
        # Where a baseline thinks in bid prices, let it show them.
        telling = setting.changed(actions="bid_prices")
        if policy in Catalogue(telling.make()).names():
            setting = telling
    return one_policy(setting, policy, training)


def one_policy(setting: Setting, policy: str, training: Setting | None = None) -> EvaluationJob:
    """Return the job for one policy. For a folder of training seeds, use the last seed.

    `training` picks the agent out of the folder of a whole suite's runs.
    """
    path = Path(policy)
    trainings = [training] if training and path.is_dir() and not run_files(path) else []
    episodes = enough(2, setting.problem())
    jobs = evaluations([setting], [policy], episodes, 0, None, trainings=trainings)
    return next((job for job in jobs if job.entrant.name == policy), jobs[-1])


def _path_name(policy: str) -> str:
    path = Path(policy).resolve()
    return path.stem if path.is_file() else path.name


def _saved_agent(path: Path, name: str, tables: list[_Table]) -> list[Entry]:
    if path.is_file():
        return _in_every_table(Entrant("zip", str(path), name, file_digest(path)), tables)
    entries = []
    in_suite = bool(tables[0].training)
    # `train --suite` leaves a folder for each training.
    folders = [inner for inner in sorted(path.iterdir()) if in_suite and run_files(inner)]
    for run in [run for folder in folders or [path] for run in find_runs(folder)]:
        saved = Description.read(run / DESCRIPTION)
        entrant = Entrant("run", str(run), name, file_digest(run / WEIGHTS))
        home = [place for place, table in enumerate(tables) if table.admits(saved)]
        if not (home or in_suite):
            if len(tables) > 1:
                raise ValueError(f"{path} was trained on {saved.env}, which is not among these ids")
            home = [0]
        entries += [(i, agent_setting(saved, tables[i].given, run), entrant) for i in home]
    if not entries:
        raise ValueError(f"{path} was not trained on the `train` arguments of any of these tasks")
    return entries


def agent_setting(saved: Description, setting: Setting, run: Path) -> Setting:
    """The setting in full, in the action mode that the agent was trained in."""
    trained = saved.setting(run)
    then = trained.problem()
    now = setting.problem()
    if then and now and then.actions.mode in now.actions.modes:
        trained_interface = {
            key: saved.arguments[key] for key in INTERFACE if key in saved.arguments
        }
        setting = setting.changed(**trained_interface | setting.arguments)
    env = setting.make()
    try:
        if then and now:
            check_observations(then.arguments, now.arguments)
        check_spaces(trained.make(), env.observation_space, env.action_space)
    except ValueError as error:
        raise ValueError(f"{run} was trained on {saved.env} with other spaces: {error}") from None
    if not now and (trained.id, trained.arguments) != (setting.id, setting.arguments):
        progress.say(f"note: {run} was trained on {saved.env} with other arguments than these")
    return setting.in_full()


def planned_runs(
    setting: Setting,
    algorithm: str,
    out: Path,
    seeds: range,
    steps: int | None = None,
    test: Setting | None = None,
) -> list[Run]:
    """One run in `out` or, for several seeds, a run in each of its folders seed-N."""
    require_extra("rl", "training")
    checks.integer("--seeds", seeds.stop - seeds.start, 1, MAX_SEEDS)
    run = Run.plan(setting, algorithm, out, steps, seeds.start, test)
    if len(seeds) == 1:
        return [run]
    return [dataclasses.replace(run, seed=s, folder=run.folder / f"seed-{s}") for s in seeds]
