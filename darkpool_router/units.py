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
