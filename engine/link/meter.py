"""Means over fixed intervals, of values that come whenever they like."""

INTERVAL_SECONDS = 300
LEAST_COVER = 0.9
"""The share of an interval for which a value must be known."""
_KEPT_SECONDS = 3600


class Meter:
    """A value holds until the next one, or until its greatest age. Times are seconds since 1970."""

    def __init__(self) -> None:
        self._value, self._from, self._until = 0.0, 0.0, 0.0
        self._sums: dict[float, tuple[float, float]] = {}

    def hold(self, value: float, since: float, until: float) -> None:
        self._count(since)
        self._value, self._from, self._until = value, since, until

    def means(self, now: float) -> dict[float, float]:
        """By start, of the intervals that have ended. Each is given once."""
        self._count(now)
        ended = {start: self._sums.pop(start) for start in [*self._sums] if start + INTERVAL_SECONDS <= now}
        self._sums = {start: sums for start, sums in self._sums.items() if start <= now}
        return {
            start: total / seconds
            for start, (total, seconds) in ended.items()
            if seconds >= LEAST_COVER * INTERVAL_SECONDS
        }

    def _count(self, now: float) -> None:
        time, end = max(self._from, now - _KEPT_SECONDS), min(self._until, now)
        while time < end:
            start = time - time % INTERVAL_SECONDS
            stop, (total, seconds) = min(start + INTERVAL_SECONDS, end), self._sums.get(start, (0.0, 0.0))
            self._sums[start], time = (total + self._value * (stop - time), seconds + stop - time), stop
        self._from = max(self._from, now)
