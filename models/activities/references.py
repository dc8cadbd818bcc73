"""A cell that lists other activities, such as `A, B`, as the ids that it means."""

from __future__ import annotations

import re
from collections.abc import Iterable

from gsmp.errors import ModelError, unknown
from gsmp.models.tables.files import NOTHING
from gsmp.models.tables.messages import shown

_SEPARATORS = re.compile(r"[,;|\n，、]")
_JOINING = ("and", "&")
_PLAIN_LINK = re.compile(r"(.+?)\s*\(?FS(?:\s*[-+]\s*0\s*[a-z]*)?\)?", re.I)
_OTHER_LINK = re.compile(r"(.+?)[\s(:]*(?:(?:FS|SS|FF|SF)\b.*|[-+]\s*\d.*)", re.I)
_SUGGEST_AMONG = 2_000
_LONGEST_ID = 500


class References:
    """Matches exactly if it can, else ignoring letter case, spacing, leading zeros and a trailing `.0`."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._ids = dict.fromkeys(ids)
        self._alike: dict[str, list[str]] = {}
        self._suggestions = 10  # each is a search through all ids
        for name in self._ids:
            self._alike.setdefault(_loose(name), []).append(name)

    def resolve(self, cell: str) -> list[str]:
        if cell not in self._ids and cell.casefold() in NOTHING:
            return []
        # A list as a program prints it.
        if cell not in self._ids and cell[0] + cell[-1] in ("[]", "{}", "()"):
            cell = re.sub("['\"]", "", cell[1:-1])
        parts = [part.strip() for part in _SEPARATORS.split(cell) if part.strip()]
        if len(parts) > 1 and cell in self._ids:
            if all(map(self._find, parts)):
                raise ModelError(f"{shown(cell)} is both an id and a list of ids; rename that activity")
            return [cell]
        return [name for part in parts for name in self._resolve_part(part)]

    def _resolve_part(self, part: str) -> list[str]:
        if name := self._find(part):
            return [name]
        words = [word for word in part.split() if word in self._ids or word.casefold() not in _JOINING]
        names = [self._find(word) for word in words]
        if names and all(names):
            return [name for name in names if name]
        if part == "0" or part.casefold() in NOTHING:
            return []
        missing = [word for word, name in zip(words, names, strict=True) if not name]
        for text in (part, *missing):
            link = _OTHER_LINK.fullmatch(text) if len(text) < _LONGEST_ID else None
            if link and self._find(link[1]):
                raise ModelError(
                    f"{shown(text)} is a lag, a range, or a link other than finish-to-start, which are not "
                    "modelled; list each id, and write a wait as an activity"
                )
        culprit = (missing[0] if any(names) else part)[:_LONGEST_ID]
        self._suggestions -= 1
        suggests = self._suggestions >= 0 and len(self._ids) <= _SUGGEST_AMONG
        raise ModelError(unknown("activity", culprit, self._ids if suggests else ()))

    def _find(self, text: str, may_be_link: bool = True) -> str | None:
        if text in self._ids:
            return text
        alike = self._alike.get(_loose(text), [])
        if len(alike) > 1:
            raise ModelError(f"{shown(text)} may mean {shown(alike[0])} or {shown(alike[1])}")
        if may_be_link and not alike and len(text) < _LONGEST_ID and (link := _PLAIN_LINK.fullmatch(text)):
            return self._find(link[1], may_be_link=False)
        return alike[0] if alike else None


def _loose(text: str) -> str:
    if whole := re.fullmatch(r"([0-9]+)(?:\.0+)?", text):
        return whole[1].lstrip("0") or "0"
    return " ".join(text.casefold().split())
