"""A stream's state: its trace, and the verdict that follows from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Self

from agent.diagnosis.findings import Finding, FindingKey
from agent.diagnosis.trace.hidden import why_hidden
from agent.diagnosis.trace.record import Fault, State, Step, Trace
from agent.diagnosis.trace.words import StepText, tell
from agent.diagnosis.view import peer_label, whole_peers
from schema.rib.route import Flow
from schema.times import span_text


class StreamKey(NamedTuple):
    """A VPN, and a source and group in it."""

    vrf: str
    flow: Flow


class Verdict(StrEnum):
    """Whether a stream runs, as far as BGP shows."""

    OK = "ok"
    BROKEN = "broken"
    IDLE = "idle"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class StreamState:
    """What is known of one stream. It is true until its table says that it is outdated."""

    trace: Trace
    blind: str | None  # why the view is not whole
    unsure: str | None = None  # why else what the trace found may mislead
    joined_unseen: str | None = None  # why there may be a join, although the trace has none
    young: frozenset[FindingKey] = frozenset()  # the faults that have yet to last settle_seconds
    of_its_group: Sequence[StreamKey] = ()  # in every VPN, if a question has looked for them

    def in_view(self, blind: str | None) -> Self:
        """With a reason why the view as a whole falls short, if there is one."""
        return replace(self, blind=blind) if blind else self

    def settled(self, is_young: Callable[[Finding], bool]) -> Self:
        young = frozenset(fault.finding.key for fault in self.trace.faults if is_young(fault.finding))
        return replace(self, young=young) if young else self

    @property
    def key(self) -> StreamKey:
        return StreamKey(self.trace.vpn.name, self.trace.flow)

    @cached_property
    def why_hidden(self) -> str | None:
        """Why it may have more receivers than are known."""
        return why_hidden(self.trace)

    @property
    def is_complete(self) -> bool:
        """Whether its known receivers are all that it has."""
        return not self.doubt and not self.why_hidden

    @cached_property
    def unshown_steps(self) -> list[Step]:
        """Those after the source that BGP does not show to be sound."""
        return [one.step for one in self.steps() if one.state != State.OK and one.step != Step.SOURCE]

    @property
    def related(self) -> list[StreamKey]:
        """The group's other flows."""
        return [key for key in self.of_its_group if key != self.key]

    @property
    def faults(self) -> list[Fault]:
        """Those that can be trusted."""
        if self.blind or self.unsure:
            return []
        return [fault for fault in self.trace.faults if fault.finding.key not in self.young]

    @cached_property
    def doubt(self) -> str | None:
        """Why it cannot tell, if it cannot."""
        if self.blind or self.unsure:
            return self.blind or self.unsure
        if any(fault.breaks for fault in self.faults):
            return None
        if any(fault.breaks for fault in self.trace.faults):
            span = span_text(self.trace.vpn.network.settings.settle_seconds)
            return f"what looks broken is under {span} old, and BGP may still be converging; ask again"
        return self.trace.open_question or self.joined_unseen

    @cached_property
    def verdict(self) -> Verdict:
        if self.doubt:
            return Verdict.UNKNOWN
        if any(fault.breaks for fault in self.faults):
            return Verdict.BROKEN
        return Verdict.OK if self.trace.paths else Verdict.IDLE

    @property
    def receivers(self) -> dict[bytes, State]:
        faults, doubt = self.faults, self.doubt
        return {
            address: State.UNKNOWN if doubt else self.trace.reach(address, faults)
            for address in sorted(self.trace.receivers, key=lambda one: (len(one), one))
        }

    def steps(self) -> list[StepText]:
        told = [self._view(), *(tell(self.trace, step) for step in Step if step != Step.VIEW)]
        return [self._without_join(one) if one.step == Step.JOIN else self._hedged(one) for one in told]

    def _view(self) -> StepText:
        if self.blind:
            return StepText(Step.VIEW, State.UNKNOWN, self.blind, [])
        network = self.trace.vpn.network
        first, *others = whole_peers(network, self.trace.flow.family.bit)
        text = f"the table from {peer_label(network, first)} is whole"
        text = f"the tables from {1 + len(others)} peers are whole" if others else text
        if (
            all(peer.pre_policy & self.trace.flow.family.bit for peer in (first, *others) if peer.announced)
            and first.via
        ):
            text += ", but BMP shows routes before the reflector's import policy"
        if not self.trace.vpn.hears(None, self.trace.flow.family):
            text += "; no reflector peers, so any other PE is unseen"
        return StepText(Step.VIEW, State.OK, text, [])

    def _hedged(self, told: StepText) -> StepText:
        if told.state == State.BROKEN and self.doubt:
            return told._replace(state=State.UNKNOWN, text=f"it may only seem that {told.text}")
        return told._replace(state=State.UNKNOWN) if self.blind else told

    def _without_join(self, told: StepText) -> StepText:
        if self.trace.paths or told.state == State.BROKEN:
            return self._hedged(told)
        if self.verdict == Verdict.IDLE:
            text = "no join: no PE asks for this flow, so look at IGMP, MLD or PIM behind the receiver"
            if not self.trace.vpn.hears(None, self.trace.flow.family):
                text += ", if its PE peers with the collector"
            if not self.trace.source_routes:
                text += "; or the receivers' PEs have no route to the source or RP, as when its PE is down"
            return told._replace(state=State.OK, text=text)
        is_broken = self.verdict == Verdict.BROKEN
        return told._replace(
            text="no join, and none can be sent until that is mended" if is_broken else "no join is seen"
        )
