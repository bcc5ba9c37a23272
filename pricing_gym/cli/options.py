"""The options that several commands share."""

import copy
import dataclasses
import itertools
import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pricing_gym.core import checks
from pricing_gym.envs.registry import CLASSIC, registration
from pricing_gym.envs.sampling import put_dotted
from pricing_gym.envs.settings import Setting

MAX_SWEEP_VALUES = 1000
_DEEPEST = 50
_TOO_DEEP = f"a value may nest lists and dicts {_DEEPEST} deep at most"

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="An environment argument: JSON, or else a string."),
]
ScenarioFile = Annotated[
    Path | None, Option("--scenario", help="A scenario file, in the id's place.")
]
Suite = Annotated[
    str | None,
    Option(
        metavar="NAME", help="challenge, practice, hard or classic. An ID names one of its tasks."
    ),
]
Workers = Annotated[int, Option(help="Local processes.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
]
Timeout = Annotated[float, Option(help="Give up a job after this many seconds without progress.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object instead.")]


def _json_or_text(text: str) -> Any:
    try:
        value = json.loads(text)
    except json.JSONDecodeError:
        return text
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    if text.count("[") + text.count("{") > _DEEPEST and _depth(value) > _DEEPEST:
        raise ValueError(_TOO_DEEP)
    return value


def _depth(value: Any) -> int:
    level = [value]
    depth = 0
    while level := [each for each in level if isinstance(each, list | dict)]:
        level = [
            part for each in level for part in (each.values() if isinstance(each, dict) else each)
        ]
        depth += 1
    return depth


def settings(ids: list[str], assignments: list[str] | None, scenario: Path | None) -> list[Setting]:
    """Each id with its arguments. No id and no scenario stand for the classic ones."""
    arguments = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not (key and equals):
            raise ValueError(f"--set takes KEY=VALUE, not {assignment!r}")
        arguments[key.strip()] = _json_or_text(text)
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


def swept_settings(bases: list[Setting], sweep: str) -> tuple[str, list[Setting]]:
    """Return the swept key, and each setting at each of its values."""
    key, equals, text = sweep.partition("=")
    key = key.strip()
    if not (key and equals and text.strip()):
        raise ValueError(f"--sweep takes KEY=V1,V2,..., not {sweep!r}")
    values = _json_or_text(f"[{text}]")
    if isinstance(values, str):
        values = [_json_or_text(each.strip()) for each in text.split(",")]
    checks.items("--sweep's values", values, MAX_SWEEP_VALUES)
    name = key.partition(".")[0]
    swept = {}
    for base, value in itertools.product(bases, values):
        arguments = copy.deepcopy(registration(base.id).arguments | base.in_full().arguments)
        put_dotted(arguments, key, value, f"--sweep {key}", "the environment")
        setting = base.changed(**{name: arguments[name]})
        swept[json.dumps([setting.id, setting.in_full().arguments], sort_keys=True)] = setting
    return key, list(swept.values())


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
    "policy."
)
