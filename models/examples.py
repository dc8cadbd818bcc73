"""The ready models that ship with gsmp, each a model file to run as it is or to start from."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import resources
from typing import Any

from gsmp.errors import ModelError, unknown
from gsmp.model import Model
from gsmp.models.modelfile import build
from gsmp.models.tomltext import tables


def examples() -> dict[str, str]:
    """The name of each ready model, with a line that describes it."""
    return {name: text.partition("\n")[0].removeprefix("# ") for name, text in _texts().items()}


def example_text(name: str) -> str:
    """The model file of a ready model."""
    texts = _texts()
    if not isinstance(name, str) or name not in texts:
        raise ModelError(unknown("example", name, texts))
    return texts[name]


def example(name: str, values: Mapping[str, Any] | None = None) -> Model:
    """A ready model, such as "mm1", with other `values` for some of its parameters and constants."""
    return build(tables(example_text(name)), values, name, f"example {name!r}")


def _texts() -> dict[str, str]:
    files = [
        file for file in (resources.files("gsmp.models") / "ready").iterdir() if file.name.endswith(".toml")
    ]
    return dict(sorted((file.name.removesuffix(".toml"), file.read_text("utf-8")) for file in files))
