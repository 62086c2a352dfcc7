"""How figures are written, on every page and in the report."""

from datetime import date


def duration(seconds: float) -> str:
    """Write seconds as, for example, "45 s", "2 min 5 s" or "1 h 10 min"."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s".removesuffix(" 0 s") if minutes else f"{rest} s"


def percent(share: float) -> str:
    """Write a share from 0 to 1 as a percentage, never rounding to 0% or 100%."""
    rounded = round(share * 100)
    return f"{min(max(rounded, 1), 99) if 0 < share < 0.9999 else rounded}%"


def counted(number: int, noun: str) -> str:
    """Write, for example, "1 day" or "2 days"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def dated(day: date) -> str:
    return f"{day.day} {day:%b %Y}"
