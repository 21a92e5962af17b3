"""Dates and times: the orders that their parts could be in, and the numbers that they become."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

ORDERS = ("ymd", "dmy", "mdy")
UNITS = {"days": timedelta(days=1), "hours": timedelta(hours=1), "seconds": timedelta(seconds=1)}
MIDNIGHT = datetime(1, 1, 1)  # the day of a time that has no date

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = (
    r"\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(?:\d{4}|\d\d)|\d{4}[-/]\d\d"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH}[- ](?:\d\d?,? )?\d{{4}}"
)
_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])m)?"
    r"(?: (?![-+]\d\d$))?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?"
)
_TIME = re.compile(rf"(?P<date>{_DATE})?(?:(?(date)(?:T|,? +)){_CLOCK})?", re.I | re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?)?", re.ASCII)


@lru_cache(2**14)
def is_time(cell: str) -> bool:
    """By its shape alone."""
    return bool(cell) and _TIME.fullmatch(cell) is not None


def compact_moment(cell: str) -> datetime | None:
    """Of digits such as 20240131."""
    if (match := _COMPACT.fullmatch(cell)) is None:
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
    try:
        return datetime(year, month, day if match[3] else 1, hour, minute, second)
    except ValueError:
        return None


def has_zone(cell: str) -> bool:
    return bool((match := _TIME.fullmatch(cell)) and match["zone"])


def moment(cell: str, order: str) -> datetime | None:
    """In UTC if it has a zone. The order counts only where the cell leaves it open."""
    if (match := _TIME.fullmatch(cell)) is None:
        return compact_moment(cell)
    try:
        day = _day(match["date"], order) if match["date"] else MIDNIGHT
        if not match["hour"]:
            return day
        hour, minute = int(match["hour"]), int(match["minute"])
        second = float((match["second"] or "0").replace(",", "."))
        if minute > 59 or second >= 61 or (match["date"] and hour > 24):
            return None
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "p")
        if (zone := (match["zone"] or "z").replace(":", ""))[0] in "+-":
            minute -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
        return day + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        return None


@lru_cache(2**14)
def _day(text: str, order: str) -> datetime:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if parts[0].isalpha():
        order = "mdy" if len(parts) == 3 else "my"
    elif parts[1].isalpha():
        order = "dmy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif len(parts[2]) == 4 and order == "ymd":
        raise ValueError(text)
    named = dict(zip(order, parts, strict=False))
    month = _MONTHS.index(named["m"][:3]) + 1 if named["m"].isalpha() else int(named["m"])
    year = int(named["y"])
    if len(named["y"]) <= 2:
        year += 1900 if year >= 69 else 2000  # as POSIX has it
    return datetime(year, month, int(named.get("d", 1)))


@dataclass(frozen=True)
class Clock:
    """A time counts as so many of `unit` since `origin`."""

    origin: datetime
    unit: str
    zoned: bool  # whether the times had a zone, and so are in UTC

    def __str__(self) -> str:
        since = "midnight" if self.origin == MIDNIGHT else self.origin.isoformat(" ")
        return f"{self.unit} since {since.removesuffix(' 00:00:00')}{' UTC' * self.zoned}"

    def written(self, count: float) -> str:
        try:
            time = self.origin + count * UNITS[self.unit]
        except OverflowError:
            return repr(count)
        if self.origin == MIDNIGHT:
            return f"{(time - MIDNIGHT) // UNITS['hours']:02}{time.time().isoformat()[2:]}"
        return f"{time.isoformat(' ')}{'Z' * self.zoned}".removesuffix(" 00:00:00")

    def count(self, time: datetime) -> float:
        return (time - self.origin) / UNITS[self.unit]
