"""What the readers of a capture have to tell the operator, beside its events."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class ImportNotes:
    """What the readers passed over or could not read, counted as they go."""

    skipped: Counter[str] = field(default_factory=Counter)  # what was passed over, in words
    refusals: list[str] = field(default_factory=list)  # why a connection was not read to its end
    ambiguous: Counter[str] = field(default_factory=Counter)  # by peer: UPDATEs that parse in two ways

    def restore(self, earlier: "ImportNotes") -> None:
        self.refusals[:] = earlier.refusals
        for counts, as_they_were in ((self.skipped, earlier.skipped), (self.ambiguous, earlier.ambiguous)):
            counts.clear()
            counts.update(as_they_were)
