"""A cell that lists other activities, such as `A, B` or `3FS+2 days`, as the links that it means."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import NamedTuple

from gsmp.errors import ModelError
from gsmp.models.activities.units import unit_of
from gsmp.models.tables.files import NOTHING
from gsmp.models.tables.messages import shown

_SEPARATORS = re.compile(r"[,;|\n，、]")
_JOINING = ("and", "&")
_KIND = re.compile(r"(f|s|finish|start|end)[-_ ]*(?:to[-_ ]*)?(f|s|finish|start|end)", re.I)
_AMOUNT = r"e?[0-9]+(?:[.,][0-9]+)?\s*(?:e?%|[a-z][a-z ]*\.?)?\??(?:\s*[0-9]+\s*[a-z]+)*"
# After the id: `FS+2 days` in MS Project and Smartsheet, `-FS=P2D` in GanttProject, or `: FS 2`.
_LINK = re.compile(
    r"(?P<open>[\s(\[:-]*)(?P<kind>FS|SS|FF|SF)?[\s)\]]*"
    rf"(?:[=>](?P<iso>-?P[-0-9A-Z.]+)|(?P<sign>[-+−–])?\s*(?P<amount>{_AMOUNT}))?[\s)\]]*",
    re.I,
)
_DECIMAL_COMMA = re.compile(r"(?i)((?:FS|SS|FF|SF)\s*[-+]\s*[0-9]+),([0-9]+)\s*(e?%|[a-z]*)")
_SUGGEST_AMONG = 2_000
_LONGEST_ID = 500
_LONGEST_LINK = 40


class Reference(NamedTuple):
    """`kind` and `lag` are empty where the cell gives none."""

    id: str
    kind: str = ""
    lag: str = ""


def kind_of(text: str) -> str:
    """Such as "SS" for `ss` or `Start to Start`; empty if it is no kind of link."""
    found = _KIND.fullmatch(re.sub(r"\s*\([A-Z]{2}\)$", "", text.strip()))
    return "".join("S" if end[0] in "sS" else "F" for end in found.groups()) if found else ""


class References:
    """Matches exactly if it can, else ignoring letter case, spacing, leading zeros and a trailing `.0`."""

    def __init__(self, ids: Iterable[str], delimiter: str | None = None) -> None:
        self._ids, self._delimiter = dict.fromkeys(ids), delimiter
        self._alike: dict[str, list[str]] = {}
        self._suggestions = 10  # each is a search through all ids
        for name in self._ids:
            self._alike.setdefault(_loose(name), []).append(name)

    def resolve(self, cell: str) -> list[Reference]:
        if cell not in self._ids and cell.casefold() in NOTHING:
            return []
        # A list as a program prints it.
        if cell not in self._ids and cell[0] + cell[-1] in ("[]", "{}", "()"):
            cell = re.sub("['\"]", "", cell[1:-1])
        pointed = _DECIMAL_COMMA.sub(self._with_decimal_point, cell)
        parts = [part.strip() for part in _SEPARATORS.split(pointed) if part.strip()]
        if len(parts) > 1 and cell in self._ids:
            if all(map(self.find, parts)):
                raise ModelError(f"{shown(cell)} is both an id and a list of ids; rename that activity")
            return [Reference(cell)]
        return [link for part in parts for link in self._resolve_part(part)]

    def find(self, text: str) -> str | None:
        if text in self._ids:
            return text
        alike = self._alike.get(_loose(text), [])
        if len(alike) > 1:
            raise ModelError(f"{shown(text)} may mean {shown(alike[0])} or {shown(alike[1])}")
        return alike[0] if alike else None

    def _with_decimal_point(self, found: re.Match[str]) -> str:
        """In `3FS+1,5 days` the comma is a decimal mark, and in `3FS+1,5` it may begin the next link."""
        if found[3].endswith("%") or (unit_of(found[3]) and not self.find(found[2] + found[3])):
            return f"{found[1]}.{found[2]}{found[3]}"
        if not found[3] and (self._delimiter == ";" or ";" in found.string):
            raise ModelError(f"{shown(found[0])} may be one link or two; give the lag a unit")
        return found[0]

    def _resolve_part(self, part: str) -> list[Reference]:
        if name := self.find(part):
            return [Reference(name)]
        words = [word for word in part.split() if word in self._ids or word.casefold() not in _JOINING]
        links = [self._link(word) for word in words]
        whole = self._link(part)
        if links and all(links):
            if whole and whole.lag and len(words) > 1 and unit_of(words[-1]):
                raise ModelError(f"{shown(part)} may be one link or two; write no space before a unit")
            return [link for link in links if link]
        if whole:
            return [whole]
        if part == "0" or part.casefold() in NOTHING:
            return []
        missing = [word for word, link in zip(words, links, strict=True) if not link]
        if re.fullmatch(r"[0-9]+\s*[-+–]\s*[0-9]+", part):
            raise ModelError(f"{shown(part)} may be a lag, a range or a list; write 3FS+2, or list each id")
        culprit = (missing[0] if any(links) else part)[:_LONGEST_ID]
        whole_part = f" in {shown(part)}" if culprit != part else ""
        raise ModelError(f"unknown activity {shown(culprit)}{whole_part}{self._advice(culprit)}")

    def _link(self, text: str) -> Reference | None:
        """The longest id that `text` begins with, if the rest is a kind of link or a lag."""
        if name := self.find(text):
            return Reference(name)
        for cut in (
            range(len(text) - 1, max(0, len(text) - _LONGEST_LINK), -1) if len(text) < _LONGEST_ID else ()
        ):
            splits_number = text[cut - 1].isdigit() and text[cut].isdigit()
            found = None if splits_number else _LINK.fullmatch(text, cut)
            if found and not found["kind"] and self.find(found["amount"] or " "):
                continue  # a list or a range of ids
            if found and (name := self.find(text[:cut])) and (link := _reference(name, found)):
                return link
        return None

    def _advice(self, culprit: str) -> str:
        """A guess at a slip of the hand. It never leaves out part of the cell, which may be another link."""
        if culprit.startswith("#REF"):
            return "; the row that it linked to was deleted"
        if culprit.endswith(("...", "…")):
            return "; the export cut this list short, so type the rest of it"
        self._suggestions -= 1
        if self._suggestions < 0 or len(self._ids) > _SUGGEST_AMONG:
            return ""
        inside = [name for name in self._ids if name and name.casefold() in culprit.casefold()]
        pieces = re.findall(r"[^\W_]+", culprit)
        dotted = re.findall(r"[\w.]+", culprit)
        splits = [[culprit[:cut], culprit[cut:]] for cut in range(1, len(culprit))] + [
            pieces,
            dotted,
            list(culprit),
        ]
        if any(len(split) > 1 and all(_loose(piece) in self._alike for piece in split) for split in splits):
            return "; if these are several ids, put commas between them"
        is_numbered = any(character.isdigit() for character in culprit)  # a near number is another task
        nearest = (
            [] if is_numbered or len(inside) > 1 else difflib.get_close_matches(culprit, self._ids, 1, 0.75)
        )
        if nearest and (nearest[0] not in inside or len(culprit) - len(nearest[0]) < 2):
            return f"; did you mean {shown(nearest[0])}?"
        return ""


def _reference(name: str, found: re.Match[str]) -> Reference | None:
    kind, amount, sign = found["kind"] or "", found["amount"] or "", found["sign"] or ""
    if not kind and found["open"].endswith("-"):
        sign = sign or "-"
    has_unit = bool(re.search(r"[0-9]\s*[a-z%]", amount, re.I))
    if not kind and not (sign and (has_unit or (sign == "+" and not name[-1].isdigit()))):
        return None
    if kind and amount and not (sign or has_unit or ":" in found["open"]):
        return None
    if kind.islower() and not found["open"] and name[-1].isalpha() and kind != "fs":
        return None  # the end of a word, as in `glass`
    return Reference(
        name, kind.upper(), found["iso"] or ("-" if sign and sign != "+" else "") + amount.strip()
    )


def _loose(text: str) -> str:
    if whole := re.fullmatch(r"([0-9]+)(?:\.0+)?", text):
        return whole[1].lstrip("0") or "0"
    return " ".join(text.casefold().split())
