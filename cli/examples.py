"""`gsmp examples`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gsmp.cli.output import say, write
from gsmp.estimators.results.display import Table, as_text
from gsmp.models.examples import example_text, examples


def write_example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The model to write out.")] = None,
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Where to: NAME.toml by default, - to print it.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """List the ready models, or write one out to start from."""
    if name is None:
        table = Table(("name", "model"), list(examples().items()))
        say(as_text([table, "`gsmp examples NAME` writes NAME.toml."]))
        return
    text, file = example_text(name), file or Path(f"{name}.toml")
    if str(file) == "-":
        say(text.rstrip("\n"))
        return
    write(file, text, overwrite=force)
    say(f"Wrote {file}")
