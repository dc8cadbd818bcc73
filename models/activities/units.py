"""The times in a plan, in whatever units they are written, as numbers in one unit."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from typing import NamedTuple

from gsmp.arguments import positive
from gsmp.errors import ModelError
from gsmp.models.tables.messages import listed, shown
from gsmp.models.tables.numerals import UNITS, Exact, Numerals

_NUMBER = r"-?[0-9]+(?:[.,][0-9]+)?"
_ISO = re.compile(
    rf"(-?)P(?:({_NUMBER})W)?(?:({_NUMBER})D)?(?:T(?:({_NUMBER})H)?(?:({_NUMBER})M)?(?:({_NUMBER})S)?)?"
)
_ISO_UNITS = ("weeks", "days", "hours", "minutes", "seconds")
_TERM = re.compile(r"\s*(e?)([0-9]+(?:[.,][0-9]+)?)\s*([a-z][a-z ]*?)\.?\??\s*(?=e?[0-9]|$)", re.I)
_QUALIFIED = re.compile(r"(?:(e|elapsed|calendar|cal)|working|work|business)\s?([a-z]+)")
_IN_HOURS = {"milliseconds": 3_600_000, "seconds": 3600, "h:mm:ss": 3600, "minutes": 60, "m": 60, "hours": 1}
_IN_CALENDAR_DAYS = {"days": 1, "weeks": 7, "months": 30, "years": 365}
_NAMES = {"h:mm:ss": "seconds", "m": ""}  # m alone may be minutes or months
_MOST_MONTHS = 12


@dataclass(frozen=True)
class WorkingTime:
    hours_per_day: float = 8
    days_per_week: float = 5
    days_per_month: float | None = None  # four weeks

    def __post_init__(self) -> None:
        for field, most in zip(fields(self), (24, 7, 31), strict=True):
            value = getattr(self, field.name)
            if value is not None and positive(field.name, value) > most:
                raise ModelError(f"{field.name} must be at most {most}, got {value:g}")

    @property
    def month(self) -> float:
        return self.days_per_month or 4 * self.days_per_week

    def days(self, value: float, unit: str) -> float:
        if (elapsed := unit.removeprefix("elapsed ")) != unit:
            days = (
                value / _IN_HOURS[elapsed] / 24
                if elapsed in _IN_HOURS
                else value * _IN_CALENDAR_DAYS[elapsed]
            )
            return days * self.days_per_week / 7
        if unit in _IN_HOURS:
            return value / _IN_HOURS[unit] / self.hours_per_day
        return (
            value
            * {"days": 1, "weeks": self.days_per_week, "months": self.month, "years": 12 * self.month}[unit]
        )


class Term(NamedTuple):
    value: float
    unit: str


class Amount(NamedTuple):
    """A time as it is written, such as `1d 4h`."""

    terms: tuple[Term, ...]
    role: str
    place: str
    text: str


def unit_of(text: str) -> str:
    """Such as "days" for `d` or `working days`, and "elapsed days" for `edays`; empty if it is no unit."""
    word = re.sub(r"\(s\)|[.?]", "", text).strip().lower()
    if word in UNITS:
        return UNITS[word]
    found = _QUALIFIED.fullmatch(word)
    if not found or found[2] not in UNITS:
        return ""
    return f"elapsed {UNITS[found[2]]}" if found[1] else UNITS[found[2]]


class Times:
    """Collects a plan's times with `read`. After `settle`, `value` gives them in one unit."""

    def __init__(self, numerals: Numerals, working: WorkingTime) -> None:
        self._numerals, self._working = numerals, working
        self._amounts: list[Amount] = []
        self._is_mixed = False
        self.unit = ""  # of the values, if the plan states it

    def read(self, text: str, unit: str, role: str, place: str) -> Amount:
        """`unit` is that of a number which has none of its own."""
        if isinstance(text, Exact):
            unit = unit_of(text.suffix) or unit
        terms = tuple(Term(value, own or unit) for value, own in self._terms(text) if value)
        self._amounts.append(Amount(terms, role, place, text))
        return self._amounts[-1]

    def settle(self, notes: list[str]) -> None:
        stated = [(term.unit, amount) for amount in self._amounts for term in amount.terms if term.unit]
        bare = [amount for amount in self._amounts if any(not term.unit for term in amount.terms)]
        units = {unit for unit, _ in stated}
        self._is_mixed = len(units) > 1
        self.unit = "days" if self._is_mixed else _NAMES.get(only := min(units, default=""), only)
        if bare and units:
            roles = {amount.role for _, amount in stated}
            # One heading's unit serves the other columns too, but a lag's does not serve the durations.
            is_shared = len(units) == 1 and roles.isdisjoint(amount.role for amount in bare)
            if is_shared and not roles <= {"lag", "risk_impact"}:
                assumed = [amount for amount in bare if amount.role in ("lag", "risk_impact")]
                if assumed and units != {"days"}:
                    notes.append(
                        f"a lag or impact with no unit is taken to be in {stated[0][0]}: {assumed[0].place}"
                    )
            elif "days" not in units:
                raise ModelError(
                    f"{bare[0].place}: {shown(bare[0].text)} has no unit, and {stated[0][1].place} is in "
                    f"{stated[0][0]}; write its unit in the cell or the heading"
                )
            else:
                notes.append(f"a time with no unit is taken to be in days, as in {bare[0].place}")
        if self._is_mixed:
            self._check_minutes(notes)
            notes.append(self._explanation(units))

    def value(self, amount: Amount) -> float:
        if not self._is_mixed:
            return sum((value for value, _ in amount.terms), 0.0)
        return sum((self._working.days(value, unit or "days") for value, unit in amount.terms), 0.0)

    def _terms(self, text: str) -> list[Term]:
        if text == "~0":  # a milestone, in Smartsheet
            return []
        if len(text) < 100 and not isinstance(text, Exact):
            if (iso := _ISO.fullmatch(text)) and any(iso.groups()[1:]):
                sign, parts = -1 if iso[1] else 1, zip(iso.groups()[1:], _ISO_UNITS, strict=True)
                return [Term(sign * float(part.replace(",", ".")), unit) for part, unit in parts if part]
            sign, rest = -1 if text.startswith(("-", "−")) else 1, text.lstrip("+-− ")
            found = list(_TERM.finditer(rest))
            units = [unit_of(term[1] + term[3]) for term in found]
            if found and all(units) and "".join(term[0] for term in found) == rest:
                values = (self._numerals.quantity(term[2])[0] for term in found)
                terms = [Term(sign * value, unit) for value, unit in zip(values, units, strict=True)]
                if len(terms) > 1 and terms[-1].unit == "m":  # after a larger unit
                    terms[-1] = Term(terms[-1].value, "months" if terms[-2].unit == "years" else "minutes")
                return terms
        return [Term(*self._numerals.quantity(text))]

    def _check_minutes(self, notes: list[str]) -> None:
        """`m` is minutes to scheduling programs, and often months to people."""
        found = [(amount, term) for amount in self._amounts for term in amount.terms if term.unit == "m"]
        for amount, term in found:
            if abs(term.value) <= _MOST_MONTHS:
                raise ModelError(
                    f"{amount.place}: {shown(amount.text)} may be minutes or months; write min or mo"
                )
        if found:
            notes.append(f"m is taken to mean minutes: {listed([shown(amount.text) for amount, _ in found])}")

    def _explanation(self, units: set[str]) -> str:
        working = self._working
        text = (
            f"the plan mixes units, so all times are in days of {working.hours_per_day:g} hours, "
            f"with weeks of {working.days_per_week:g} days"
        )
        options = "--hours-per-day, --days-per-week"
        if not units.isdisjoint(("months", "years")):
            text, options = f"{text} and months of {working.month:g} days", f"{options}, --days-per-month"
        if any(unit.startswith("elapsed") for unit in units):
            text += (
                f"; there is no calendar, so an elapsed day counts as {working.days_per_week:g}/7 of a day"
            )
        return f"{text} ({options})"
