"""Dates and times of day as people and programs write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from typing import NamedTuple

from gsmp.errors import ModelError
from gsmp.models.tables.messages import shown

DAY = 86_400
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<name>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|'?\d\d(?![:\d]|\s*[ap]m))"
_DATES = [
    re.compile(rf"{_WEEKDAY}{pattern}(?!\d)", re.I | re.A)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|(?<!-)\d\d)",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    )
]
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?)?"
    r"\s*(?:(?P<half>[ap])\.?(?:\s?m\.?)?)?\s*(?:(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)",
    re.I,
)


class Stamp(NamedTuple):
    day: date | None
    clock: time | None


def is_dated(text: str) -> bool:
    return _date_in(text) is not None


def is_time_of_day(text: str) -> bool:
    found = _TIME.fullmatch(text)
    return bool(found and (found["minute"] or found["half"]))


def has_am_or_pm(text: str) -> bool:
    found = _TIME.fullmatch(text)
    return bool(found and found["half"])


def is_day_first(texts: Iterable[str], option: bool | None) -> bool:
    """The order of day and month in dates such as 01/02/2025."""
    if option is not None:
        return bool(option)
    dates = [found for text in texts if (found := _date_in(text))]
    doubtful = [found for found in dates if "first" in found.groupdict()]
    if any(int(found["second"]) > 12 for found in doubtful):
        return False
    if any(int(found["first"]) > 12 or found["mark"] == "." for found in doubtful):
        return True
    days = {(int(found["first"]), int(found["second"]), found["year"]) for found in doubtful}
    if len(days) < 2 and len(doubtful) in (0, len(dates)):
        return True  # within one day, either order gives the same seconds
    raise ModelError(
        f"{shown(doubtful[0][0])} may have the day or the month first; say which with the option day_first "
        "(--day-first or --month-first), or write dates as 2025-03-01"
    )


def stamp_of(text: str, day_first: bool) -> Stamp:
    """A date, a time of day, or both."""
    found = _date_in(text)
    rest = re.sub(r"(?i)^(?:[\s,:T_-]|at\b)+", "", text[found.end() :]) if found else text
    try:
        if found or rest:
            return Stamp(
                _date(found.groupdict(), day_first) if found else None, _time(rest) if rest else None
            )
    except ValueError:
        pass
    raise ModelError(
        f"{shown(text)} is not a timestamp such as 2025-03-01 14:30:00" if text else "there is no time"
    )


def _date_in(text: str) -> re.Match[str] | None:
    return next((found for pattern in _DATES if (found := pattern.match(text))), None)


def _date(parts: dict[str, str], day_first: bool) -> date:
    year = parts["year"].lstrip("'")
    if "first" in parts:
        day, month = (parts["first"], parts["second"]) if day_first else (parts["second"], parts["first"])
    elif "name" in parts:
        starts = [name.startswith(parts["name"].lower()) for name in _MONTHS]
        day, month = parts["day"], str(starts.index(True) + 1)
    else:
        day, month = parts["day"], parts["month"]
    return date(int(year) if len(year) == 4 else datetime.strptime(year, "%y").year, int(month), int(day))


def _time(text: str) -> time:
    found = _TIME.fullmatch(text)
    if not found or not is_time_of_day(text):
        return time.fromisoformat(text)
    hour = int(found["hour"])
    if found["half"]:
        is_afternoon = found["half"].lower() == "p"
        if hour > 12 and not is_afternoon:
            raise ValueError(text)
        hour = hour if hour > 12 else hour % 12 + 12 * is_afternoon
    zone = found["offset"] or ("Z" if found["utc"] else "")
    seconds = f"{found['second'] or '00'}{found['fraction'] or ''}"
    return time.fromisoformat(f"{hour:02}:{found['minute'] or '00'}:{seconds}{zone}")
