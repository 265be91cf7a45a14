"""The one rule for settling: a fault is trusted once every look in the last `settle_seconds` has shown it."""

from collections.abc import Iterable, Mapping

from agent.diagnosis.findings import FindingKey


class Settling:
    """The agent looks in each round of its checks. A command looks twice: at the journal's past, and now."""

    def __init__(self, since: Mapping[FindingKey, float] | None = None) -> None:
        self._since = dict(since or {})

    def look(self, faults: Iterable[FindingKey], at: float) -> None:
        """These are all the faults that there are at that time."""
        self._since = {key: self._since.get(key, at) for key in faults}

    def has_settled(self, key: FindingKey, by: float) -> bool:
        """`by` is settle_seconds ago."""
        return key in self._since and self._since[key] <= by
