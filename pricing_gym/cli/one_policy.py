"""The commands that look at one policy: its picture, its losses, and its episodes."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pricing_gym.cli import options
from pricing_gym.cli.options import (
    POLICY_HELP,
    AsJson,
    EnvId,
    Overwrite,
    ScenarioFile,
    Set,
    Suite,
)
from pricing_gym.cli.printing import print_json
from pricing_gym.core import checks, progress
from pricing_gym.core.extras import require_extra

if TYPE_CHECKING:
    from pricing_gym.jobs.definitions import EvaluationJob


@contextlib.contextmanager
def _naming_failed_policy(job: "EvaluationJob") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not job.runs_foreign_code:
            raise
        raise ValueError(f"{job.entrant.name} failed: {type(error).__name__}: {error}") from None


def show(
    out: Annotated[Path, Option(help="A .png, .svg or .pdf file.")],
    env_id: EnvId = None,
    suite: Suite = None,
    policy: Annotated[
        str | None, Option(help=f"{POLICY_HELP} By default, the first heuristic.")
    ] = None,
    seed: Annotated[
        int | None, Option(help="By default, the first that sells half the stock.")
    ] = None,
    overwrite: Overwrite = False,
    assignments: Set = None,
    scenario: ScenarioFile = None,
) -> None:
    """Draw an episode, and the policy's prices beside the optimal ones."""
    setting, training = options.setting_or_task(env_id, suite, assignments, scenario)
    from pricing_gym.jobs.planning import policy_to_show
    from pricing_gym.plots import canvas, episode

    canvas.check_picture_path(out, overwrite)
    job = policy_to_show(setting, policy, training)
    problem = job.setting.problem()
    entrant = job.entrant
    if problem is None:
        raise ValueError(f"show draws pricing-gym's own problems and presets, not {setting.id}")
    with _naming_failed_policy(job):
        env = job.setting.changed(render_mode="ansi").make()
        episode.show(env, entrant.build(env), entrant.name, out, seed)
    print(f"Wrote {out}")


def explain(
    policy: Annotated[str, Option(help=POLICY_HELP)],
    env_id: EnvId = None,
    suite: Suite = None,
    out: Annotated[Path | None, Option(help="Also draw it, as a .png, .svg or .pdf file.")] = None,
    episodes: Annotated[int, Option(help="How many to play.")] = 2000,
    seed: Annotated[int, Option(help="Which markets they meet.")] = 0,
    stochastic: Annotated[bool, Option("--stochastic", help="Sample the actions.")] = False,
    overwrite: Overwrite = False,
    assignments: Set = None,
    scenario: ScenarioFile = None,
    as_json: AsJson = False,
) -> None:
    """Say where a policy loses revenue, and what the best action was there."""
    setting, training = options.setting_or_task(env_id, suite, assignments, scenario)
    from pricing_gym.evaluation.episodes import MAX_EPISODES, enough
    from pricing_gym.evaluation.generators import global_generators
    from pricing_gym.explanation import losses, picture, wording
    from pricing_gym.jobs.planning import one_policy
    from pricing_gym.plots.canvas import check_picture_path
    from pricing_gym.report.formats import printable

    if (problem := setting.problem()) is None:
        raise ValueError(
            f"explain needs the value function of one of pricing-gym's problems, which "
            f"{setting.id} "
            "is not; pricing_gym.trace gives its steps"
        )
    checks.integer("--episodes", episodes, enough(2, problem), MAX_EPISODES)
    checks.seed("--seed", seed)
    if out:
        check_picture_path(out, overwrite)
    job = one_policy(setting, policy, training)
    name = printable(job.entrant.name)
    if job.entrant.kind == "run" and Path(job.entrant.source) != Path(policy).absolute():
        progress.say(f"note: this explains one training seed, {job.entrant.source}")
    with _naming_failed_policy(job):
        env = job.setting.make()
        with global_generators(seed):
            built = job.entrant.build(env)
        found = losses.explain(built, env, episodes, seed, deterministic=not stochastic)
    if as_json:
        print_json(wording.as_json(found, name))
    else:
        print(wording.as_text(found, name))
    if out:
        picture.draw(found, name, out)
        progress.say(f"Wrote {out}")


def _store_logs(suite: str, task: str | None, name: str | None, seed: int, overwrite: bool) -> None:
    from pricing_gym.datasets import minari_export
    from pricing_gym.envs import suites

    entries = suites.entries(suite, [task] if task else [])
    if name and not task:
        raise ValueError("--name names one dataset, so name one of the suite's tasks too")
    names = [name or f"{suite}/{entry.name}/log-{seed}-v0" for entry in entries]
    logs = [suites.task_of(entry).log(seed) for entry in entries]
    paths = [minari_export.dataset_path(each, overwrite) for each in names]
    for entry, log, each, path in zip(entries, logs, names, paths, strict=True):
        mean = minari_export.write_log(entry.train, log, each, overwrite)
        print(
            f"Wrote {path}, as {each}: {len(log['step']):,} steps, with a mean return of {mean:.6g}"
        )


def dataset(
    policy: Annotated[str | None, Option(help=POLICY_HELP)] = None,
    name: Annotated[str | None, Option(help="Minari's id for it, such as shop/greedy-v0.")] = None,
    env_id: EnvId = None,
    suite: Annotated[
        str | None,
        Option(metavar="practice", help="Store this suite's logs. An ID names one of its tasks."),
    ] = None,
    episodes: Annotated[int | None, Option(help="How many to store. By default, 1,000.")] = None,
    seed: Annotated[int, Option(help="Which markets they meet, or which log.")] = 0,
    stochastic: Annotated[bool, Option("--stochastic", help="Sample the actions.")] = False,
    overwrite: Overwrite = False,
    assignments: Set = None,
    scenario: ScenarioFile = None,
) -> None:
    """Store a policy's episodes, or a suite's logs, as Minari datasets."""
    seed = checks.seed("--seed", seed)
    if suite is not None:
        options.refuse_with_suite(
            set=assignments,
            scenario=scenario,
            policy=policy,
            episodes=episodes is not None,
            stochastic=stochastic,
        )
        require_extra("offline", "dataset")
        return _store_logs(suite, env_id, name, seed, overwrite)
    if policy is None or name is None:
        raise ValueError("give --policy and --name, or --suite practice")
    setting = options.one_setting(env_id, assignments, scenario)
    require_extra("offline", "dataset")
    from pricing_gym.datasets import minari_export
    from pricing_gym.jobs.planning import one_policy

    episodes = checks.integer("--episodes", 1000 if episodes is None else episodes, 1, 10**7)
    job = dataclasses.replace(one_policy(setting, policy), episodes=episodes, seed=seed)
    path = minari_export.dataset_path(name, overwrite)
    with _naming_failed_policy(job):
        mean = minari_export.write_policys_dataset(job, name, overwrite, not stochastic)
    print(f"Wrote {path}: {episodes:,} episodes, with a mean return of {mean:.6g}")
