"""Units. Times and durations are whole nanoseconds."""

BASIS_POINTS = 10_000
SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HALF_HOUR = 30 * MINUTE
NIGHT = 4 * 3600 * SECOND  # a silence this long on every exchange, which no quote outlives
