"""The agent's up-time, and the store's wall-clock times measured against it."""

import time

_STEP_SECONDS = 1.0
_STEPS_KEPT = 16


class Clock:
    """Runs on the monotonic clock. When the wall clock steps, earlier times keep their earlier meaning."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        # Oldest first: the up-time at which each period began, and the wall time of up-time zero in it.
        self._periods = [(0.0, time.time())]

    def uptime(self) -> float:
        return time.monotonic() - self._started

    def watch(self) -> None:
        """Call this often, to notice steps."""
        uptime = self.uptime()
        zero = time.time() - uptime
        if abs(zero - self._periods[-1][1]) > _STEP_SECONDS:
            self._periods.append((uptime - _STEP_SECONDS, zero))
            del self._periods[1:-_STEPS_KEPT]

    def uptime_at(self, wall: float) -> float:
        """Negative for a time before the agent started, and never in the future."""
        now = end = self.uptime()
        for began, zero in reversed(self._periods[1:]):
            if began <= wall - zero <= end + _STEP_SECONDS:
                return min(wall - zero, now)
            end = began + _STEP_SECONDS
        return min(wall - self._periods[0][1], now)

    def age(self, wall: float) -> float:
        return max(self.uptime() - self.uptime_at(wall), 0.0)

    def timestamp(self, wall: float) -> int:
        """A TimeStamp: sysUpTime at the event, or 0 if it came before the agent started."""
        return max(int(self.uptime_at(wall) * 100), 0)
