"""The clock that tests move. The `clock` fixture puts it in the place of the product's."""

import time


class MovableClock:
    """Runs as the real one does, and jumps when it is told to. Other processes do not see the jumps."""

    def __init__(self):
        self._advanced = self._stepped = 0.0

    def now(self):
        return time.time() + self._advanced + self._stepped

    def steady(self):
        return time.monotonic() + self._advanced

    def advance(self, seconds):
        """That much time passes."""
        self._advanced += seconds

    def step(self, seconds):
        """The wall clock is set forward or back, and no time passes."""
        self._stepped += seconds
