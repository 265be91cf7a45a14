"""The agent's up-time, and the store's wall-clock times measured against it."""

from schema import clock
from schema.store.health import SILENT_SECONDS

_STEP_SECONDS = 1.0
_STEPS_KEPT = 16


class Clock:
    """Runs on the monotonic clock. When the wall clock steps, earlier times keep their earlier meaning."""

    def __init__(self) -> None:
        self._started = clock.steady()
        # Oldest first: the up-time at which each period began, and the wall time of up-time zero in it.
        self._periods = [(0.0, clock.now())]
        self._seen_ahead: dict[
            float, float
        ] = {}  # by a time in the future: the up-time when it was first met

    def uptime(self) -> float:
        return clock.steady() - self._started

    def watch(self) -> None:
        """Call this often, to notice steps."""
        uptime = self.uptime()
        zero = clock.now() - uptime
        if abs(zero - self._periods[-1][1]) > _STEP_SECONDS:
            self._periods.append((uptime - _STEP_SECONDS, zero))
            del self._periods[1:-_STEPS_KEPT]

    def _uptime_at(self, wall: float) -> float:
        """Negative for a time before the agent started. Where the clock ran twice, the later run holds."""
        if len(self._periods) > 1:
            end = self.uptime()
            for began, zero in reversed(self._periods[1:]):
                if began <= wall - zero <= end + _STEP_SECONDS:
                    return wall - zero
                end = began + _STEP_SECONDS
        return wall - self._periods[0][1]

    def age(self, wall: float) -> float:
        return max(self.uptime() - self._uptime_at(wall), 0.0)

    def signed_age(self, wall: float) -> float:
        """Negative for a time in the future. That does not become recent when the clock reaches it."""
        self.watch()
        uptime = self.uptime()
        age = uptime - self._uptime_at(wall)
        if age > -SILENT_SECONDS:
            return uptime - self._seen_ahead[wall] if wall in self._seen_ahead else age
        self._seen_ahead.setdefault(wall, uptime)
        if len(self._seen_ahead) > _STEPS_KEPT:
            del self._seen_ahead[next(iter(self._seen_ahead))]
        return age

    def timestamp(self, wall: float) -> int:
        """A TimeStamp: sysUpTime at the event, or 0 if it came before the agent started."""
        at = self._uptime_at(wall)
        return int(min(at, clock.steady() - self._started) * 100) if at > 0 else 0
