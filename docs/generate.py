"""Write the parts of the manual that follow from the code and from the official results."""

import inspect
import json
import re
import textwrap
from pathlib import Path

import gymnasium as gym

import pricing_gym
from pricing_gym import agents, baselines
from pricing_gym.agents.recipes import ALGORITHMS
from pricing_gym.envs.registry import PROBLEMS, registration
from pricing_gym.envs.suites import entries
from pricing_gym.leaderboard.formats import markdown_table
from pricing_gym.leaderboard.ranking import NAIVE_POLICIES, rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.leaderboard.tables import suite_sheets

ROOT = Path(__file__).parents[1]
MARKER = "<!-- generated -->"


def describe(env_id: str) -> str:
    env = gym.make(env_id)
    kind = registration(env_id).load()
    problem = env.unwrapped.problem
    text = inspect.cleandoc(kind.__doc__)
    facts = {
        "action space": f"`{env.action_space}`",
        "observation shape": f"`{env.observation_space.shape}`",
        "baselines": ", ".join(f"`{name}`" for name in baselines.names(env)),
    }
    if hasattr(problem.actions, "high"):
        facts["price range"] = f"{problem.actions.low:g} to {problem.actions.high:g}"
    facts |= {f"`{key}`": f"`{json.dumps(value)}`" for key, value in kind.defaults.items()}
    table = "\n".join(f"| {key} | {value} |" for key, value in facts.items())
    summary, _, rest = re.sub(r"(?m)^## (.*)\n", r"**\1.**\n", text).partition("\n\n")
    return f"## {env_id}\n\n{summary}\n\n{rest}\n\n| | by default |\n|---|---|\n{table}"


def public_objects() -> dict:
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (pricing_gym, baselines, agents)
        for name in module.__all__
    }


def public_parameters(public) -> list[inspect.Parameter]:
    if getattr(public, "_is_protocol", False):
        return []
    listed = inspect.signature(public).parameters.values()
    return [each for each in listed if not each.name.startswith("_")]


def reference(name: str, public) -> str:
    """A docstring with the headings Args, Attributes, Returns, Raises and Example, as Markdown."""
    bare = [each.replace(annotation=each.empty) for each in public_parameters(public)]
    summary, *sections = re.split(r"(?m)^(\w+):\n", inspect.getdoc(public))
    parts = [f"## {name}", f"`{public.__name__}{inspect.Signature(bare)}`", summary.strip()]
    for heading, indented in zip(sections[::2], sections[1::2], strict=True):
        text = textwrap.dedent(indented).strip()
        if heading == "Example":
            parts.append(f"```pycon\n{text}\n```")
        elif heading == "Returns":
            parts.append(f"**Returns.** {text}")
        else:
            parts += [f"**{heading}.**", re.sub(r"(?m)^([\w*]+): ", r"- `\1`: ", text)]
    return "\n\n".join(parts)


def headline(tables) -> str:
    lines = []
    for table in tables:
        shares = {row.name: f"{row.fraction:.2%}" for row in table.rows}
        heuristic = table.best_heuristic.name
        naive = next(shares[name] for name in NAIVE_POLICIES if name in shares)
        kind = table.first.reference_name
        head = [table.title, kind if kind == "optimum" else f"{kind} bound"]
        lines.append(
            [
                *head,
                f"{shares[heuristic]} {heuristic}",
                shares.get("value", "–"),
                shares["ppo"],
                naive,
            ]
        )
    return markdown_table(
        ["environment", "share of the", "best heuristic", "value", "PPO", "naive"], lines
    )


def open_tasks(tables) -> str:
    (sheet,) = suite_sheets(tables)
    return markdown_table(sheet.headings, sheet.lines)


def hard_tasks() -> str:
    lines = [[f"`{e.name}`", e.capability, f"`{e.id}`", e.description] for e in entries("hard")]
    head = [["task", "capability", "environment", "what it is"], ["---"] * 4]
    return "\n".join(f"| {' | '.join(line)} |" for line in head + lines)


def training(tables) -> str:
    rows = [[row for row in table.rows if row.first.training] for table in tables]
    algorithms = [name for name in ALGORITHMS if any(r.name == name for own in rows for r in own)]
    lines = []
    for table, own in zip(tables, rows, strict=True):
        cells = dict.fromkeys(algorithms, "–")
        for row in (row for row in own if row.name in cells):
            seconds = max(member[0].training.seconds for member in row.members)
            cells[row.name] = f"{row.fraction:.2%} in {seconds:.0f} s"
        lines.append([table.name, *cells.values()])
    return markdown_table(["task", *algorithms], lines)


def pages() -> dict[Path, str]:
    """Each page, with what stands between each pair of markers renewed."""
    tables = rank(read_results([ROOT / "results"]))
    classic, hard = ([t for t in tables if t.is_hard == wanted] for wanted in (False, True))
    parts = {
        "README.md": [open_tasks(hard), headline(classic)],
        "docs/suites.md": [hard_tasks()],
        "docs/training.md": [training(hard), training(classic)],
        "docs/environments.md": ["\n\n".join(map(describe, PROBLEMS))],
        "docs/api.md": ["\n\n".join(reference(*each) for each in public_objects().items())],
    }
    renewed = {}
    for name, own in parts.items():
        pieces = (ROOT / name).read_text().split(MARKER)
        pieces[1::2] = [f"\n{part}\n\n" for part in own]
        renewed[ROOT / name] = MARKER.join(pieces)
    return renewed


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
