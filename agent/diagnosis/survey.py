"""Runs every check over a table's streams and VPNs, and again over only those that have changed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from agent.diagnosis.checks.reflectors import reflectors_disagree
from agent.diagnosis.checks.routes import leaf_fault, malformed
from agent.diagnosis.checks.sessions import session_faults
from agent.diagnosis.checks.targets import lonely_pe, route_import_mixed, target_mismatch
from agent.diagnosis.checks.trees import SharedTunnels
from agent.diagnosis.findings import Finding, FindingKey, merged
from agent.diagnosis.streams.state import StreamKey
from agent.diagnosis.streams.table import StreamTable
from agent.diagnosis.trace.record import Trace
from agent.diagnosis.view import truncation
from schema.bgp.nlri import shared
from schema.rib.route import Flow
from schema.settings.model import UNASSIGNED

_SLICE = 100  # of work between pauses: a stream or a receiver counts as one, and so do ten A-D routes


@dataclass(slots=True)
class _Found:
    """In one VPN. A flow is entered only where there is something to enter."""

    of_pes: list[Finding] = field(default_factory=list)
    of_reflectors: list[Finding] = field(default_factory=list)
    by_flow: dict[Flow, list[Finding]] = field(default_factory=dict)
    receivers: dict[Flow, int] = field(default_factory=dict)
    outsiders: dict[Flow, tuple[bytes, ...]] = field(default_factory=dict)

    def forget(self, flow: Flow) -> None:
        for entries in (self.by_flow, self.receivers, self.outsiders):
            if entries:
                entries.pop(flow, None)

    def enter(self, trace: Trace, is_joined: bool) -> None:
        if trace.faults:
            self.by_flow[trace.flow] = [fault.finding for fault in trace.faults]
        if is_joined:
            self.receivers[shared(trace.flow)] = len(trace.receivers)
        if trace.outsiders:
            self.outsiders[trace.flow] = trace.outsiders

    @property
    def findings(self) -> list[Finding]:
        return [*self.of_pes, *self.of_reflectors, *chain.from_iterable(self.by_flow.values())]


class Survey:
    """What is wrong at this moment, however briefly. Settling is up to the caller."""

    def __init__(self, table: StreamTable, focus: set[str] | None = None) -> None:
        """With `focus`, findings that compare VRFs are made only for those."""
        self.receivers: dict[str, int] = {}  # by VRF with MCAST-VPN routes: the sum over its joined flows
        self._table, self._network, self._focus = table, table.network, focus
        self._outdated = table.subscribe()
        self._found: dict[str, _Found] = {}
        self._findings: dict[str, list[Finding]] = {}
        self._outsiders: dict[str, set[bytes]] = {}
        self._across: list[Finding] = []
        self._tunnels = SharedTunnels(self._network)
        self._is_truncated = False
        self._work = 0

    def update(self, names: Iterable[str] = ()) -> Iterator[None]:
        """Check these VRFs, and what has changed. It pauses now and then, and the network may change then."""
        network, outdated = self._network, self._outdated.take()
        was_truncated, self._is_truncated = self._is_truncated, bool(truncation(network))
        vpns = {*names, *outdated.vpns}
        if outdated.is_everything or was_truncated != self._is_truncated:
            vpns.update(self._found, network.vrfs if self._focus is None else ())
        if not vpns and not outdated.flows:
            return
        for name in vpns | outdated.flows.keys():
            is_whole_vpn = name in vpns or name not in self._found
            found = self._check_vpn(name) if is_whole_vpn else self._found[name]
            if is_whole_vpn or name in outdated.adverts:
                self._check_adverts(name, found)
            vpn = self._table.vpn(name)
            flows = [*{**vpn.joins, **vpn.actives, **vpn.leaves}] if is_whole_vpn else [*outdated.flows[name]]
            while flows and not self._is_truncated:
                self._check_some(name, flows, found)
                yield from self._pause_if_due()
            self._keep(name, found)
            yield from self._pause_if_due()
        self._across = [] if self._is_truncated else self._check_across()

    def _pause_if_due(self) -> Iterator[None]:
        self._work += 1
        if self._work >= _SLICE:
            self._work = 0
            yield

    def _check_vpn(self, name: str) -> _Found:
        with self._table.examining(name) as tracer:
            vpn = tracer.vpn
            findings = [malformed(vpn, route) for route in vpn.flawed]
            if name != UNASSIGNED and not self._is_truncated:  # it is not one VPN, so cannot be compared
                checks = target_mismatch, route_import_mixed
                findings += tracer.off_tree.values()
                findings += filter(None, (check(vpn, pe) for pe in vpn.pes if pe.imports for check in checks))
        return _Found(findings)

    def _check_adverts(self, name: str, found: _Found) -> None:
        if name != UNASSIGNED:
            with self._table.examining(name) as tracer:
                self._tunnels.update(name, tracer.vpn.adverts)
                found.of_reflectors = [] if self._is_truncated else list(reflectors_disagree(tracer.vpn))
                self._work += len(tracer.vpn.adverts) // 10

    def _check_some(self, name: str, flows: list[Flow], found: _Found) -> None:
        """Take flows off the list and check them, until a pause is due."""
        checked: list[Flow] = []
        vpn = self._table.vpn(name)
        while flows and (self._work < _SLICE or not checked):
            checked.append(flow := flows.pop())
            found.forget(flow)
            if flow in vpn.joins or flow in vpn.actives:
                trace = self._table.trace_of(StreamKey(name, flow))
                found.enter(trace, is_joined=flow in vpn.joins)
                self._work += len(trace.receivers) // 4
            self._work += 1
        with self._table.examining(name):
            for flow in filter(vpn.leaves.__contains__, checked):
                for finding in filter(None, (leaf_fault(vpn, leaf) for leaf in vpn.leaves[flow])):
                    found.by_flow.setdefault(flow, []).append(finding)

    def _keep(self, name: str, found: _Found) -> None:
        for entries in (self._found, self._findings, self._outsiders, self.receivers):
            entries.pop(name, None)
        if name not in self._network.vrfs:
            return
        self._found[name], vpn = found, self._table.vpn(name)
        if (vpn.adverts or vpn.joins) and not self._is_truncated:
            self.receivers[name] = sum(found.receivers.values())
        if findings := found.findings:
            self._findings[name] = findings
        if found.outsiders:
            self._outsiders[name] = set[bytes]().union(*found.outsiders.values())

    def _check_across(self) -> list[Finding]:
        network, outsiders = self._network, set[bytes]().union(*self._outsiders.values())
        vrfs = network.vrfs.values() if self._focus is None else map(network.vrfs.get, self._focus)
        lonely = (finding for vrf in vrfs if vrf for finding in lonely_pe(network, vrf, outsiders))
        return [*self._tunnels.findings(self._outsiders, self._focus), *lonely]

    def conditions(self, more: Iterable[Finding] = ()) -> dict[FindingKey, Finding]:
        """One finding for each subject, without those that are silenced."""
        network = self._network
        everything = chain(session_faults(network), more, self._across, *self._findings.values())
        return merged(finding for finding in everything if not finding.is_silenced(network))
