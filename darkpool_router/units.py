"""Units. Times and durations are whole nanoseconds."""

BASIS_POINTS = 10_000
SECOND = 1_000_000_000
MILLISECOND = SECOND // 1000
MINUTE = 60 * SECOND
HALF_HOUR = 30 * MINUTE
HOUR = 60 * MINUTE
DAY = 24 * HOUR
SESSION_SECS = 23_400  # the regular hours of a US stock
EPOCH_DATE = 719_163  # 1 January 1970 as an ordinal
NIGHT = 4 * HOUR  # a silence this long on every exchange, which no quote outlives
ROUND_LOT = 100  # shares


def time_unit(secs: float) -> tuple[int, str]:
    """Return the seconds in the unit in which a duration reads best, and that unit's symbol."""
    return (3600, "h") if abs(secs) >= 7200 else (60, "min") if abs(secs) >= 120 else (1, "s")


def duration(secs: float) -> str:
    """Return a duration as people say it, such as "45 s", "7 min" or "2.5 h"."""
    length, unit = time_unit(secs)
    value = secs / length
    return f"{value:,.0f} {unit}" if abs(value) >= 9.95 else f"{value:.2g} {unit}"
