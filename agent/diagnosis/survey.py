"""Traces every stream and runs every check over a network, and again over only the VRFs that have changed."""

from collections.abc import Iterable, Iterator
from itertools import chain

from agent.diagnosis.checks.reflectors import reflectors_disagree
from agent.diagnosis.checks.routes import leaf_fault, malformed
from agent.diagnosis.checks.sessions import session_faults
from agent.diagnosis.checks.targets import lonely_pe, route_import_mixed, target_mismatch
from agent.diagnosis.checks.trees import SharedTunnels
from agent.diagnosis.findings import Finding, FindingKey, merged
from agent.diagnosis.trace.tracer import Tracer
from agent.diagnosis.view import truncation
from agent.diagnosis.vpn import Vpn
from schema.network.network import Network
from schema.rib.changes import Changes
from schema.settings.model import UNASSIGNED

_SLICE = 100  # routes and streams between pauses


class Survey:
    """What is wrong at this moment, however briefly. Settling is up to the caller."""

    def __init__(self, network: Network, focus: set[str] | None = None) -> None:
        """With `focus`, findings that compare VRFs are made only for those."""
        self._network, self._focus = network, focus
        self.receivers: dict[str, int] = {}  # by VRF with MCAST-VPN routes: the sum over its joined flows
        self._by_vrf: dict[str, list[Finding]] = {}
        self._across: list[Finding] = []
        self._tunnels = SharedTunnels(network)
        self._outsiders: dict[str, set[bytes]] = {}
        self._outward = (
            {UNASSIGNED} if focus is None else set()
        )  # the VRFs that a change in any other may bear on

    def update(self, names: Iterable[str]) -> Iterator[None]:
        """Check these VRFs again. It pauses now and then, and the network may change while it does."""
        network, done = self._network, 0
        truncated = truncation(network)
        for name in {*names, *self._outward}:
            vpn = Vpn(network, name)
            found = [malformed(vpn, route) for route in vpn.flawed]
            self._tunnels.update(name, vpn.adverts if name != UNASSIGNED else [])
            done += 1 + len(vpn.adverts) // 10
            for findings in () if truncated else _examine(vpn):
                found += findings
                done += 1
                if done >= _SLICE:
                    done = 0
                    yield
                    vpn.resume()
            self._keep(vpn, found, bool(truncated))
        outsiders = set[bytes]().union(*self._outsiders.values())
        vrfs = (
            network.vrfs.values() if self._focus is None else filter(None, map(network.vrfs.get, self._focus))
        )
        lonely = (finding for vrf in vrfs for finding in lonely_pe(network, vrf, outsiders))
        self._across = [] if truncated else [*self._tunnels.findings(self._outsiders, self._focus), *lonely]

    def _keep(self, vpn: Vpn, found: list[Finding], truncated: bool) -> None:
        self._by_vrf.pop(vpn.name, None)
        self._outsiders.pop(vpn.name, None)
        self.receivers.pop(vpn.name, None)
        if (vpn.adverts or vpn.joins) and not truncated:
            self.receivers[vpn.name] = vpn.receivers_traced
        if found:
            self._by_vrf[vpn.name] = found
        if vpn.outsiders:
            self._outsiders[vpn.name] = vpn.outsiders
        if vpn.looked_outside:
            self._outward.add(vpn.name)
        elif vpn.name != UNASSIGNED:
            self._outward.discard(vpn.name)

    def conditions(self, more: Iterable[Finding] = ()) -> dict[FindingKey, Finding]:
        """One finding for each subject, without those that are silenced."""
        network = self._network
        everything = chain(session_faults(network), more, self._across, *self._by_vrf.values())
        return merged(finding for finding in everything if not finding.is_silenced(network))


def _examine(vpn: Vpn) -> Iterator[list[Finding]]:
    """The findings of one VRF, a small piece of work at a time."""
    tracer = Tracer(vpn)
    if vpn.name != UNASSIGNED:  # it is not one VPN, so its routes cannot be compared
        of_pes = (
            check(vpn, pe) for pe in vpn.pes if pe.imports for check in (target_mismatch, route_import_mixed)
        )
        yield [*tracer.off_tree.values(), *filter(None, of_pes), *reflectors_disagree(vpn)]
    for leaf in vpn.leaves:
        finding = leaf_fault(vpn, leaf) if vpn.holds(leaf) else None
        yield [finding] if finding else []
    for flow in vpn.flows:
        trace = tracer.trace(flow)
        vpn.receivers_traced += len(trace.receivers) if flow in vpn.joins else 0
        yield [fault.finding for fault in trace.faults] if trace.paths or trace.actives else []


def vrfs_changed(network: Network, changes: Changes) -> set[str]:
    found = set[str]().union(*changes.pes.values(), *(pe.all_vrfs for pe in changes.pes))
    for route, before in changes.routes.items():
        site = network.sites.get(route.nlri.rd)
        found.update(
            before.vrfs, before.vpns, route.vrfs, network.vpns_of(route), *(site.placing if site else ())
        )
    return found
