"""What a trace finds out. It holds routes and faults; `words` makes sentences of them when someone asks."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from agent.diagnosis.findings import Finding
from agent.diagnosis.reads import Key
from agent.diagnosis.vpn import Vpn
from schema.network.flows import Upstream
from schema.rib.route import Flow, Route
from schema.settings.checks import Severity


class Step(StrEnum):
    """The steps of a trace, in order."""

    VIEW = "view"
    SOURCE = "source"
    JOIN = "join"
    UPSTREAM = "upstream"
    PMSI = "pmsi"
    RECEIVER = "receiver"


class State(StrEnum):
    """What BGP shows of one step, or of one receiver."""

    OK = "ok"
    BROKEN = "broken"
    UNKNOWN = "unknown"


class Fault(NamedTuple):
    """A finding, at the step of the trace that made it."""

    step: Step
    finding: Finding
    breaks: bool  # false for one that leaves the stream running


@dataclass(slots=True)
class JoinPath:
    """One join, and where it leads."""

    join: Route
    toward: Upstream | None
    standby: bool
    source_routes: list[Route] = field(default_factory=list)  # the longest matches for its source or RP
    pmsi: Route | None = None
    tracker: Route | None = None  # an S-PMSI with no tunnel, which only asks for leaves (RFC 8534 section 3)
    replicates_unannounced: bool = (
        False  # its upstream PE uses ingress replication, and needs no type 1 route
    )
    joiners: dict[bytes, bool] = field(default_factory=dict)  # and whether each is a border router
    lapsed: list[bytes] = field(default_factory=list)  # PEs whose own copies of the join are all stale
    rivals: dict[bytes, tuple[str, ...]] = field(default_factory=dict)  # those that give it other targets
    sharers: list[bytes] = field(default_factory=list)  # PEs that want it because they join the shared tree
    leaves: dict[bytes, Route] = field(default_factory=dict)  # those that are for exactly this flow

    @property
    def askers(self) -> set[bytes]:
        """Every PE that may take the stream by this path."""
        return {*self.joiners, *self.lapsed, *self.rivals, *self.sharers, *self.leaves}

    @property
    def sender(self) -> bytes:
        """The upstream PE's address; empty if the join names none."""
        return (self.toward and self.toward.originator) or self.join.pe


@dataclass(slots=True)
class Trace:
    """All that the steps found of one stream."""

    vpn: Vpn
    flow: Flow
    actives: list[Route]
    paths: list[JoinPath] = field(default_factory=list)
    source_routes: list[Route] = field(default_factory=list)
    open_question: str | None = None  # a doubt that leaves the verdict open too
    receivers: dict[bytes, State] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    doubts: dict[Step, list[str]] = field(default_factory=dict)  # what BGP does not settle
    other_vrfs: tuple[str, ...] = ()  # that a doubt names, or that were searched to rule one out
    outsiders: tuple[bytes, ...] = ()  # the receivers that have no VRF in this VPN, as a spoke has none
    reads: frozenset[Key] = frozenset()

    def fault(self, step: Step, finding: Finding, breaks: bool = True) -> bool:
        """Returns whether it breaks the stream. One that the operator has silenced is only a doubt."""
        if finding.is_silenced(self.vpn.network):
            self.doubt(step, f"{finding.check} is silenced here: {finding.message}")
            if breaks and finding.severity == Severity.CRITICAL:
                self.open_question = f"{finding.check} is silenced in this VRF, and would break the stream"
            return False
        upstream_of = self.paths if breaks and step != Step.RECEIVER else ()
        cut_off = frozenset(address for path in upstream_of for address in path.joiners)
        known = replace(finding, groups=frozenset({self.flow.group}), receivers=cut_off)
        self.faults.append(Fault(step, known, breaks))
        return breaks

    def reach(self, address: bytes, faults: Iterable[Fault]) -> State:
        """A receiver is not known to be served if the source is lost, or its own join is at fault."""
        state = self.receivers[address]
        is_in_question = any(
            fault.step == Step.SOURCE or (fault.step == Step.JOIN and address in fault.finding.pes)
            for fault in faults
            if fault.breaks
        )
        return State.UNKNOWN if is_in_question and state == State.OK else state

    def doubt(self, step: Step, text: str, is_decisive: bool = False) -> None:
        self.doubts.setdefault(step, []).append(text)
        if is_decisive:
            self.open_question = text

    def finding(self, check: str, subject: str, message: str, pe: bytes | None, *routes: Route) -> Finding:
        return Finding(check, self.vpn.name, subject, message, routes, (pe,) if pe else ())
