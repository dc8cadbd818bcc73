"""The command `gsmp`. Each subcommand has a file of its own."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from gsmp.cli.examples import write_example
from gsmp.cli.grids import sweep, what_if
from gsmp.cli.groups import flattened
from gsmp.cli.hessian import second_derivatives
from gsmp.cli.methods import compare, explain
from gsmp.cli.optimize import optimize
from gsmp.cli.output import say
from gsmp.cli.replay import replay
from gsmp.cli.reproduce import reproduce
from gsmp.cli.run import run
from gsmp.cli.uncertainty import input_uncertainty
from gsmp.errors import GsmpError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "explain": explain,
    "compare": compare,
    "optimize": optimize,
    "sweep": sweep,
    "what-if": what_if,
    "second-derivatives": second_derivatives,
    "input-uncertainty": input_uncertainty,
    "replay": replay,
    "examples": write_example,
    "reproduce": reproduce,
}
for name, command in COMMANDS.items():
    app.command(name)(flattened(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"gsmp {version('gsmp')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Discrete-event simulation with gradients and error bars."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit: with 2 and one message for bad input."""
    try:
        app(arguments, prog_name="gsmp")
    except (GsmpError, MemoryError) as error:
        say(f"gsmp: {error if isinstance(error, GsmpError) else 'out of memory'}", sys.stderr)
        sys.exit(2)
