"""Where a page came from, so that its reader can repeat it."""

from __future__ import annotations

import hashlib
import shlex
from pathlib import Path

from typer import Context

# The options that the answer does not depend on.
_INCIDENTAL = (
    "workers",
    "scheduler",
    "checkpoint",
    "everything",
    "as_json",
    "csv",
    "report",
    "jobs",
    "jobs_of",
    "jobs_until",
)


class Origin:
    def __init__(self, context: Context, file: Path) -> None:
        self._context = context
        # Now, as the file may change during the run. A pipe cannot be read twice.
        self.digest = hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None

    def command(self, seed: int) -> str:
        """It names no folder, as the page may be sent to others."""
        context = self._context
        name = Path(context.params["file"]).name  # with the `:function` of a program
        words = ["gsmp", context.info_name or "", f"./{name}" if name.startswith("-") else name]
        given = {**context.params, "seed": seed}
        for option in context.command.params:
            value = given.get(option.name or "")
            if option.name not in ("file", *_INCIDENTAL) and value is not None and value != option.default:
                flag = option.opts[:1] if option.opts[0].startswith("-") else []
                for item in value if isinstance(value, list | tuple) else [value]:
                    text = f"{item:.17g}" if isinstance(item, float) and item.is_integer() else str(item)
                    words += flag if item is True else [*flag, text]
        return shlex.join(words)
