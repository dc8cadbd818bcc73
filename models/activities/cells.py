"""What a row says of its own activity: how long it takes, its law and its risk."""

from __future__ import annotations

import re
from typing import Any

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError
from gsmp.laws import LAWS
from gsmp.models.activities.columns import Columns
from gsmp.models.activities.plan import RISK
from gsmp.models.activities.units import Amount, Times, unit_of
from gsmp.models.tables.files import NOTHING, Row
from gsmp.models.tables.headers import heading
from gsmp.models.tables.messages import listed, refuse, shown
from gsmp.models.tables.numerals import Exact

YES = frozenset(["yes", "y", "true", "1", "x", "✓", "✔", "☑"])
NO = frozenset(["no", "n", "false", "0", "☐"])
_LAW_TEXT = re.compile(rf"(?:[-+*/(),.\d\s]|min|max)*(?:{'|'.join(LAWS)})\s*\(", re.I)
_LAW_NAMES = {
    spelling: spellings.split()[0]
    for spellings in (
        "fixed constant deterministic",
        "exponential exp",
        "triangular triangle triang tri",
        "pert betapert pertbeta beta",
        "uniform",
        "lognormal",
        "gamma",
        "normal gaussian",
    )
    for spelling in spellings.split()
}
_HIGHEST_SCORE = 10


class Cells:
    """Reads rows into the attributes of activities. Their times are Amounts, until the units are settled."""

    def __init__(self, columns: Columns, times: Times) -> None:
        self._columns, self._table, self._times = columns, columns.table, times
        self._sd = columns.find("sd", headings.SD, _starts_with_number)
        self._law = columns.find("law", headings.LAW, _is_law)
        # Beside quantities, or durations that have their unit, a plain Unit is that of something else.
        is_foreign = columns.among(headings.QUANTITY) or all(map(columns.unit, columns.times.values()))
        units = tuple(name for name in headings.UNIT if not (is_foreign and name.startswith("u")))
        self._unit = columns.find("unit", units, lambda cell: unit_of(cell) not in ("", "m"))
        self._unestimated: list[str] = []
        self._milestones = columns.among(headings.MILESTONE + headings.ROW_TYPE)
        columns.read.update(columns.among(headings.MILESTONE))
        self._probability, self._impact, self._in_percent = self._risk_columns()

    def read(self, rows: list[Row]) -> dict[int, dict[str, Any]]:
        """By the rows' numbers."""
        every, faults = {}, []
        for row in rows:
            try:
                every[row.number] = self._attributes(row)
            except ModelError as error:
                faults.append(str(error))
        refuse(faults)
        if self._unestimated:
            self._table.notes.append(
                f"where all estimates are 0, the duration is used: row {listed(self._unestimated)}"
            )
        times = set(self._columns.times.values())
        if merged := [str(row.number) for row in rows if not times.isdisjoint(row.look.merged)]:
            self._table.notes.append(
                f"a merged duration counts in full for each of its rows: {listed(merged)}"
            )
        return every

    def refuse_risks(self, summaries: list[Row]) -> None:
        risky = [row for row in summaries if self._risk(row)]
        refuse(
            [
                f"row {row.number} is a summary, and cannot have a risk; give the risk a row of its own"
                for row in risky
            ]
        )

    def _attributes(self, row: Row) -> dict[str, Any]:
        name = row.cell(self._columns.name)
        found: dict[str, Any] = {"row": row.number} | ({"name": str(name)} if name else {})
        given = {role: k for role, k in self._columns.times.items() if _is_filled(row, k)}
        for role, k in given.items():
            is_law = role == "duration" and _LAW_TEXT.match(row.cell(k))
            found |= self._law_text(row, k) if is_law else {role: self._time(row, k, role)}
        estimates = [role for role in given if role != "duration"]
        if estimates and "duration" in given and not any(found[role].terms for role in estimates):
            # Scheduling programs write 0 in the fields that nobody filled in.
            found = {key: value for key, value in found.items() if key not in estimates}
            is_milestone = isinstance(found["duration"], Amount) and not found["duration"].terms
            self._unestimated += [] if is_milestone else [str(row.number)]
        if (
            self._law not in self._columns.times.values()
            and self._law is not None
            and _is_filled(row, self._law)
        ):
            found = self._with_law(found, row, self._law)
        if not given and "duration" not in found:
            if not any(row.cell(k).casefold() in ("milestone", *YES) for k in self._milestones):
                raise ModelError(f"row {row.number} has no duration; write 0 for a milestone")
            found["duration"] = 0.0
        if self._sd is not None and _is_filled(row, self._sd):
            found["sd"] = self._time(row, self._sd, "sd")
        return found | self._risk(row)

    def _with_law(self, found: dict[str, Any], row: Row, column: int) -> dict[str, Any]:
        cell = row.cell(column)
        if _LAW_TEXT.match(cell):  # its own numbers replace the row's
            return {key: found[key] for key in ("row", "name") if key in found} | self._law_text(row, column)
        if not _is_law(cell) or "(" in cell:
            laws = ", ".join(dict.fromkeys(_LAW_NAMES.values()))
            raise ModelError(
                f"{self._table.place(row, column)}: unknown law {shown(cell)}; choose from {laws}"
            )
        return found | {"law": _LAW_NAMES[heading(cell).removesuffix("distribution")]}

    def _law_text(self, row: Row, column: int) -> dict[str, Any]:
        name, bracket, rest = row.cell(column).partition("(")
        found: dict[str, Any] = {"duration": name.lower() + bracket + rest}
        if unit := self._unit_at(row, self._columns.times.get("duration", column), "duration"):
            found["law_unit"] = self._times.read("1", unit, "duration", self._table.place(row, column))
        return found

    def _unit_at(self, row: Row, column: int, role: str) -> str:
        headed = self._columns.unit(column)
        if self._unit is None or not _is_filled(row, self._unit) or (headed and role == "risk_impact"):
            return headed
        if not (unit := unit_of(row.cell(self._unit))):
            raise ModelError(
                f"{self._table.place(row, self._unit)}: unknown unit {shown(row.cell(self._unit))}"
            )
        return unit

    def _time(self, row: Row, column: int, role: str) -> Amount:
        place, unit, cell = self._table.place(row, column), self._unit_at(row, column, role), row.cell(column)
        try:
            if is_percent(cell) or "%" in self._table.header.cell(column):
                raise ModelError("a time is needed, not a percentage")
            return self._times.read(cell, unit, role, place)
        except ModelError as error:
            raise ModelError(f"{place}: {error}") from None

    def _risk_columns(self) -> tuple[int | None, int | None, bool]:
        """A register's words and scores are no probabilities, and an impact may be money. None is read."""
        columns, table = self._columns, self._table
        already, is_chosen = set(columns.read), any(columns.chosen.get(role) is not None for role in RISK)
        probability = columns.find("risk_probability", headings.RISK_PROBABILITY, _starts_with_number)
        impact = columns.find("risk_impact", headings.RISK_IMPACT, _starts_with_number)
        if probability is None or impact is None:
            if is_chosen:
                raise ModelError("columns: a risk needs both risk_probability and risk_impact")
            columns.read = already
            return None, None, False
        plain = [cell for cell in table.cells(probability) if not is_percent(cell)]
        values = [float(cell.replace(",", ".")) for cell in plain if re.fullmatch(r"[0-9]+[.,]?[0-9]*", cell)]
        highest, says_percent = max(values, default=0.0), "%" in table.header.cell(probability)
        is_money = re.search(
            r"(?i)[$€£¥]|cost|usd|eur|gbp", table.header.cell(impact) + "".join(table.cells(impact))
        )
        is_score = 1 < highest <= _HIGHEST_SCORE and not says_percent
        is_range = table.headings.count(table.headings[impact]) > 1 or any(
            "impactmax" in h for h in table.headings
        )
        if not is_chosen and (is_money or is_score or is_range):
            columns.read = already
            return None, None, False
        fractions = [value for value in values if 0 < value < 1]
        if (says_percent and 0 < highest <= 1) or (
            fractions and highest > _HIGHEST_SCORE and not says_percent
        ):
            raise ModelError(
                f"column {table.title(probability)}: {min(fractions, default=highest):g} may be a share or a "
                "percentage; write % in the cells"
            )
        if highest > _HIGHEST_SCORE and not says_percent:
            table.notes.append(f"the column {table.title(probability)} is taken to be in percent")
        if "risk" not in table.headings[probability] + table.headings[impact] and not is_chosen:
            table.notes.append(
                f"each row takes its {table.title(impact)} longer, with its {table.title(probability)}"
            )
        return probability, impact, says_percent or highest > _HIGHEST_SCORE

    def _risk(self, row: Row) -> dict[str, Any]:
        if self._probability is None or self._impact is None:
            return {}
        cell, place = row.cell(self._probability), self._table.place(row, self._probability)
        impact = self._time(row, self._impact, "risk_impact") if _is_filled(row, self._impact) else None
        if not _is_filled(row, self._probability):
            if impact and impact.terms:
                raise ModelError(f"{place}: the risk has an impact and no probability")
            return {}
        try:
            probability = share_of(cell) if is_percent(cell) else float(cell.replace(",", "."))
        except ValueError:
            raise ModelError(f"{place}: {shown(cell)} is not a probability") from None
        probability /= 100 if self._in_percent and not is_percent(cell) else 1
        if probability and impact is None:
            raise ModelError(
                f"{self._table.place(row, self._impact)}: the risk has a probability and no impact"
            )
        return {"risk_probability": probability, "risk_impact": impact} if probability else {}


def settled(attributes: dict[str, Any], times: Times) -> dict[str, Any]:
    """With numbers in place of Amounts."""
    if (unit := attributes.pop("law_unit", None)) and times.value(unit) != 1:
        raise ModelError(f"{unit.place}: the plan mixes units, so a law must be written in days")
    return {
        key: times.value(value) if isinstance(value, Amount) else value for key, value in attributes.items()
    }


def is_percent(cell: str) -> bool:
    return cell.rstrip("?").endswith("%") or (isinstance(cell, Exact) and cell.suffix == "%")


def share_of(cell: str) -> float:
    """Of a percentage. A workbook stores 30% as 0.3."""
    return (
        float(cell)
        if isinstance(cell, Exact)
        else float(cell.rstrip("?%e \u00a0\u202f").replace(",", ".")) / 100
    )


def _is_filled(row: Row, column: int) -> bool:
    return row.cell(column).casefold() not in NOTHING


def _is_law(cell: str) -> bool:
    return heading(cell).removesuffix("distribution") in _LAW_NAMES or bool(_LAW_TEXT.match(cell))


def _starts_with_number(cell: str) -> bool:
    return bool(re.match(r"[-+.,]?[0-9]|=", cell))
