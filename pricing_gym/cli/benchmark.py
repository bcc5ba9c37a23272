"""The commands that run and report the benchmark."""

import functools
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from pricing_gym.cli import games, options
from pricing_gym.cli.options import (
    POLICY_HELP,
    AsJson,
    EnvId,
    Overwrite,
    ScenarioFile,
    Scheduler,
    Set,
    Suite,
    Timeout,
    Workers,
)
from pricing_gym.cli.printing import print_json, print_table
from pricing_gym.core import progress
from pricing_gym.envs.registry import PROBLEMS, registration

if TYPE_CHECKING:
    from pricing_gym.jobs.sweep import Failure
    from pricing_gym.results.files import Result

_NAME_HELP = "Sources that share a NAME are the training seeds of one row."


def list_environments() -> None:
    """List the environments and their baselines."""
    import gymnasium as gym

    import pricing_gym.baselines as baselines

    for env_id in PROBLEMS:
        summary = str(registration(env_id).load().__doc__).partition("\n")[0]
        names = ", ".join(baselines.names(gym.make_vec(env_id)))
        listed = textwrap.fill(names, 96, initial_indent="  baselines: ", subsequent_indent="    ")
        print(f"{env_id}\n  {summary}\n{listed}\n")


def _print_ranking(results: "list[Result]", failures: "list[Failure]", as_json: bool) -> None:
    from pricing_gym.leaderboard.argument_sweeps import find_sweeps, swept_values
    from pricing_gym.leaderboard.ranking import rank
    from pricing_gym.leaderboard.repairs import repaired
    from pricing_gym.report import sheets as tables
    from pricing_gym.report.formats import printable
    from pricing_gym.report.headline import sweep_sheet

    ranked = rank(repaired(results))
    sweeps = find_sweeps(ranked)
    if as_json:
        rows = [
            swept_values(sweeps, table)
            | tables.record(row)
            | {key: name for key, name in tables.names_of(table).items() if name}
            for table in ranked
            for row in table.rows
        ]
        print_json({"results": rows, "failures": [failure._asdict() for failure in failures]})
    elif ranked:
        summary = tables.files_sheets(ranked)
        sheets = [tables.sheet(table) for table in ranked if not (summary and table.file)]
        summary += list(map(sweep_sheet, sweeps)) + tables.suite_sheets(ranked)
        for title, note, headings, lines, text_columns, _ in sheets + summary:
            print(printable(title), textwrap.fill(printable(note), 96), sep="\n")
            print_table(
                list(map(printable, headings)),
                [list(map(printable, x)) for x in lines],
                text_columns,
            )
            print()
        if sheets:
            print(textwrap.fill(tables.LEGEND, 96))
    for failure in failures:
        progress.say(f"failed: {failure.job}: {failure.error}")
    if failures:
        raise Exit(1)


def leaderboard(
    ids: Annotated[
        list[str] | None,
        Argument(
            metavar="[ID]...",
            help="Ids, or module:Id for your own. By default, the papers' eleven.",
        ),
    ] = None,
    suite: Suite = None,
    policy: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]SOURCE", help=f"A row to add. {POLICY_HELP} {_NAME_HELP}"),
    ] = None,
    episodes: Annotated[int, Option(help="Episodes for each row.")] = 2000,
    seed: Annotated[int, Option(help="Which markets all rows meet.")] = 0,
    out: Annotated[
        Path | None, Option(help="Store result files here, and resume from them.")
    ] = None,
    rerun: Annotated[bool, Option("--rerun", help="Score again what --out holds.")] = False,
    assignments: Set = None,
    swept: Annotated[
        str | None,
        Option(
            "--sweep",
            metavar="KEY=V1,V2,...",
            help="Rank the policies at each value of an argument.",
        ),
    ] = None,
    scenario: ScenarioFile = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    timeout: Timeout = progress.PATIENCE,
    as_json: AsJson = False,
) -> None:
    """Score and rank the baselines, and any policies that you add."""
    trainings = []
    key = ""
    if suite is None:
        settings = options.settings(ids or [], assignments, scenario)
        if swept is not None:
            key, settings = options.swept_settings(settings, swept)
    else:
        options.refuse_with_suite(set=assignments, scenario=scenario, sweep=swept)
        from pricing_gym.envs.suites import entries

        tasks = entries(suite, ids or [])
        settings = [task.test for task in tasks]
        trainings = [task.train for task in tasks]
    from pricing_gym.jobs.planning import evaluations
    from pricing_gym.jobs.sweep import sweep

    jobs = evaluations(
        settings, policy or [], episodes, seed, out, rerun, trainings, key, suite or ""
    )
    _print_ranking(*sweep(jobs, workers, scheduler, timeout), as_json)


def train(
    algo: Annotated[
        str, Option(help="event_model, actor_critic, value, ppo, recurrent_ppo, sac or dqn.")
    ],
    out: Annotated[Path, Option(help="The run's folder.")],
    env_id: EnvId = None,
    suite: Suite = None,
    steps: Annotated[
        int | None, Option(help="The most environment steps. By default, about the recipe's.")
    ] = None,
    from_logs: Annotated[
        bool, Option("--from-logs", help="With --suite practice: seed N learns from log N alone.")
    ] = False,
    show_recipe: Annotated[
        bool, Option("--show-recipe", help="Print the settings as JSON, and do not train.")
    ] = False,
    seeds: Annotated[int, Option(help="How many seeds to train, each in a folder seed-N.")] = 1,
    seed: Annotated[int, Option(help="The first seed.")] = 0,
    play: Annotated[
        str | None,
        Option(metavar="self|independent", help="Train every seller of a game, with actor_critic."),
    ] = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs.")] = False,
    overwrite: Overwrite = False,
    assignments: Set = None,
    scenario: ScenarioFile = None,
    test_set: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="As --set, but only where the agent is scored."),
    ] = None,
    test_scenario: Annotated[Path | None, Option(help="A scenario file to be scored on.")] = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    timeout: Timeout = progress.PATIENCE,
    as_json: AsJson = False,
) -> None:
    """Train an agent, save it, and rank it among the baselines."""
    from pricing_gym.agents.reservations import Reservation
    from pricing_gym.jobs.definitions import TrainingJob
    from pricing_gym.jobs.planning import evaluations, planned_runs
    from pricing_gym.jobs.suite_training import plan_suite, train_suite
    from pricing_gym.jobs.sweep import check_options, sweep

    check_options(workers, scheduler, timeout)
    run_all = functools.partial(sweep, workers=workers, scheduler=scheduler, patience=timeout)
    numbers = range(seed, seed + seeds)
    if from_logs and suite is None:
        raise ValueError("--from-logs needs --suite practice")
    if show_recipe and play is not None:
        raise ValueError("--show-recipe takes no --play")
    if play is not None:
        if algo != "actor_critic" or suite or test_set or test_scenario or tensorboard:
            raise ValueError(
                "--play needs --algo actor_critic, and takes no --suite, --tensorboard or test"
            )
        setting = options.one_setting(env_id, assignments, scenario)
        return games.train_sellers(setting, play, steps, numbers, out, overwrite, run_all, as_json)
    if suite is not None:
        options.refuse_with_suite(
            set=assignments, scenario=scenario, test_set=test_set, test_scenario=test_scenario
        )
        tasks = [env_id] if env_id else []
        plans = plan_suite(suite, tasks, algo, out, numbers, steps, overwrite, from_logs)
        if show_recipe:
            recipes = {plan.tasks[0].name: plan.runs[0].recipe.as_json() for plan in plans}
            return print_json({"recipes": recipes})
        trained, failures = train_suite(plans, run_all, tensorboard)
        tests = [task.test for plan in plans for task in plan.tasks]
        others, failed = run_all(
            evaluations(tests, [], plans[0].runs[0].episodes, 0, None, suite=suite)
        )
        return _print_ranking(trained + others, failures + failed, as_json)
    setting = options.one_setting(env_id, assignments, scenario)
    test = None
    if test_scenario:
        test = options.one_setting(None, test_set, test_scenario)
    elif test_set:
        test = options.one_setting(env_id, [*(assignments or []), *test_set], scenario)
    runs = planned_runs(setting, algo, out, numbers, steps, test)
    if show_recipe:
        return print_json({"recipes": {setting.id: runs[0].recipe.as_json()}})
    reservation = Reservation(out, runs, overwrite)
    trained, failures = run_all([TrainingJob(run, tensorboard) for run in reservation.runs])
    reservation.settle()
    # In someone's own environment, a run's score has only as many episodes as are quick to play.
    episodes = max((each.asked_episodes for each in trained), default=reservation.runs[0].episodes)
    others, failed = run_all(evaluations([test or setting], [], episodes, 0, None))
    _print_ranking(trained + others, failures + failed, as_json)


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Folders of results or runs.")],
    out: Annotated[Path, Option(help="The folder for the report. An earlier report is renewed.")],
    overwrite: Overwrite = False,
    suite: Annotated[str | None, Option(metavar="NAME", help="Only this suite's tasks.")] = None,
    task: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this task, or id. Repeatable.")
    ] = None,
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only the rows of this name. Repeatable.")
    ] = None,
) -> None:
    """Merge result files into a page, tables in Markdown, CSV and LaTeX, and figures."""
    from pricing_gym.report.writing import write_report

    for path in write_report(folders, out, overwrite, suite, task or [], policy or []):
        print(f"Wrote {path}")


def reproduce(
    out: Annotated[
        Path | None, Option(help="Also write a page, pictures and every cell to this folder.")
    ] = None,
    overwrite: Overwrite = False,
    workers: Workers = 2,
    as_json: AsJson = False,
) -> None:
    """Compute the papers' tables and figures, beside the printed values. It takes minutes."""
    import pricing_gym.papers as papers
    from pricing_gym.papers import page
    from pricing_gym.papers.exhibit import RULE

    if out:
        page.check_folder(out, overwrite)
    exhibits = papers.compute(workers)
    if as_json:
        print_json({"results": [record for exhibit in exhibits for record in exhibit.records()]})
    else:
        for exhibit in exhibits:
            print(f"{exhibit.paper}: {exhibit.title}")
            print(textwrap.fill(f"{exhibit.tally} {exhibit.note}", 96))
            headings, lines = exhibit.table()
            if lines:
                print_table(headings, lines, text_columns=1)
            print()
        print(textwrap.fill(RULE, 96))
    if out:
        page.write(exhibits, out)
