"""The time, for all that is dated, settles, goes stale or flaps. Tests move it, and so need not wait.

A time-out on a socket, a lock or a process reads `time.monotonic`, as it must pass in real time.
"""

import time


def now() -> float:
    """Seconds since 1970, as the store keeps them. An operator or NTP may step it."""
    return time.time()


def steady() -> float:
    """Seconds since some moment before this process began. It is never stepped."""
    return time.monotonic()
