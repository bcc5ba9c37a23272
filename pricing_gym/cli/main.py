"""The `pricing-gym` command. Commands import what they need, so that help and errors are quick."""

import signal
import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

from pricing_gym.cli import benchmark, games, one_policy, sales
from pricing_gym.core import progress
from pricing_gym.core.memory import collect_garbage_less_often

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(benchmark.list_environments)
app.command()(benchmark.leaderboard)
app.command()(benchmark.train)
app.command()(one_policy.show)
app.command()(one_policy.explain)
app.command()(games.compete)
app.command()(benchmark.report)
app.command()(one_policy.dataset)
app.command()(benchmark.reproduce)
app.command()(sales.fit)
app.command()(sales.advise)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pricing-gym {metadata.version('pricing-gym-suite')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Dynamic pricing environments, scored against computed optima."""


def main() -> None:
    collect_garbage_less_often()
    warnings.showwarning = lambda message, *_, **__: progress.say(f"warning: {message}")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # An exit by an exception removes partial files and stops the workers.
    earlier_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="pricing-gym")
    except (ValueError, OSError, ModuleNotFoundError, MemoryError) as error:
        progress.say(f"error: {str(error) or 'out of memory'}")
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
