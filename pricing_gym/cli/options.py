"""The options that several commands share."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pricing_gym.envs.registry import CLASSIC, registration
from pricing_gym.envs.settings import Setting

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="An environment argument: JSON, or else a string."),
]
ScenarioFile = Annotated[
    Path | None, Option("--scenario", help="A scenario file, in the id's place.")
]
Suite = Annotated[
    str | None,
    Option(metavar="NAME", help="hard or classic. An ID then names one of its tasks."),
]
Workers = Annotated[int, Option(help="Local processes.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
]
Timeout = Annotated[float, Option(help="Give up a job after this many seconds without progress.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object instead.")]


def settings(ids: list[str], assignments: list[str] | None, scenario: Path | None) -> list[Setting]:
    """Each id with its arguments. No id and no scenario stand for the classic ones."""
    arguments = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not (key and equals):
            raise ValueError(f"--set takes KEY=VALUE, not {assignment!r}")
        try:
            arguments[key.strip()] = json.loads(text)
        except json.JSONDecodeError:
            arguments[key.strip()] = text
    if scenario is None:
        chosen = [Setting.named(name, arguments) for name in dict.fromkeys(ids or CLASSIC)]
    elif ids:
        raise ValueError("give an environment id or --scenario, not both")
    else:
        from pricing_gym.envs.scenarios import read_scenario

        saved = read_scenario(scenario)
        chosen = [Setting(saved.id, saved.arguments | arguments)]
    chosen = [each for setting in chosen for each in _one_for_each_file(setting)]
    for setting in chosen:
        setting.in_full()  # Checks the arguments.
    return chosen


def refuse_with_suite(**given: object) -> None:
    for name, value in given.items():
        if value:
            flag = name.replace("_", "-")
            raise ValueError(f"a suite's tasks are fixed, so --suite takes no --{flag}")


def _one_for_each_file(setting: Setting) -> list[Setting]:
    """A folder as `instance` stands for all the networks in it."""
    given = setting.arguments.get("instance")
    if not (given and isinstance(given, str)) or setting.is_outside:
        return [setting]
    paths = [Path(given)]
    if paths[0].is_dir():
        suffix = getattr(registration(setting.id).load(), "file_suffix", None)
        if suffix is None:
            return [setting]  # It takes no instance, and will say so.
        named = (path for path in sorted(paths[0].iterdir()) if path.suffix.lower() == suffix)
        paths = [
            path for path in named if not path.name.lower().startswith((".", "readme", "licen"))
        ]
        if not paths:
            raise ValueError(f"the folder {given} holds no {suffix} files")
    return [
        dataclasses.replace(setting.changed(instance=str(path)), file=path.stem) for path in paths
    ]


def one_setting(
    env_id: str | None, assignments: list[str] | None, scenario: Path | None
) -> Setting:
    if env_id is None and scenario is None:
        raise ValueError("give an environment id (see pricing-gym list), or --scenario")
    setting, *others = settings([env_id] if env_id else [], assignments, scenario)
    if others:
        raise ValueError("only leaderboard takes a folder as instance; name one of its files")
    return setting


def setting_or_task(
    name: str | None, suite: str | None, assignments: list[str] | None, scenario: Path | None
) -> tuple[Setting, Setting | None]:
    """Return an id's setting and None, or a suite task's test and training settings."""
    if suite is None:
        return one_setting(name, assignments, scenario), None
    refuse_with_suite(set=assignments, scenario=scenario)
    from pricing_gym.envs.suites import entries

    if name is None:
        raise ValueError(
            f"name one of the suite's tasks: {', '.join(e.name for e in entries(suite))}"
        )
    (task,) = entries(suite, [name])
    return task.test, task.train


EnvId = Annotated[
    str | None,
    Argument(metavar="ID", help="An environment id, or module:Id for one that you register."),
]
POLICY_HELP = (
    "A baseline's name, a saved agent's path, or module:name, a function from the environment to a "
    "policy. Loading a Stable-Baselines3 .zip can run code."
)
