"""Times as people type and read them. They are printed in UTC, as routers log them."""

import re
from datetime import UTC, datetime, timedelta

_UNITS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
_SPAN = r"([0-9]{1,9}(?:\.[0-9]+)?)\s*([wdhms])\s*"


def time_text(time: float, timespec: str = "seconds") -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


def span_text(seconds: float) -> str:
    """The two largest units: 45s, 3m20s, 2d4h."""
    left = max(int(seconds), 0)
    for large, small in ("dh", "hm", "ms"):
        if left >= _UNITS[large]:
            return f"{left // _UNITS[large]}{large}{left % _UNITS[large] // _UNITS[small]}{small}"
    return f"{left}s"


def parse_time(text: str, now: float) -> float:
    """ISO 8601, in local time unless it has a zone, a time of day, or a span before `now`, such as 1h30m."""
    spelled = text.strip().lower().removesuffix("ago").strip()
    if spelled == "now":
        return now
    if re.fullmatch(f"(?:{_SPAN})+", spelled):
        return now - sum(float(count) * _UNITS[unit] for count, unit in re.findall(_SPAN, spelled))
    try:
        if re.match("[0-9]{1,2}:", spelled):
            return _latest(spelled.upper() if spelled[2:3] == ":" else f"0{spelled.upper()}", now)
        return datetime.fromisoformat(spelled.upper()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{text!r} is not a time, such as 2026-03-01T14:30Z, 03:00, 2h or 1h30m") from None


def _latest(time_of_day: str, now: float) -> float:
    """When the clock last showed it: today, or else yesterday."""
    clock = datetime.fromisoformat(f"2000-01-01T{time_of_day}").timetz()
    today = datetime.combine(datetime.fromtimestamp(now, clock.tzinfo), clock)
    return (today if today.timestamp() <= now else today - timedelta(days=1)).timestamp()


def optional_time(time: float | None) -> str | None:
    return None if time is None else time_text(time, "milliseconds")
