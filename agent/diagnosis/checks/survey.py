"""Runs the checks over a network, and again over only the VRFs that have changed since."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from agent.diagnosis.checks.routes import BY_ROUTE_TYPE, malformed_tunnel
from agent.diagnosis.checks.sessions import peer_down
from agent.diagnosis.checks.vpns import SharedTunnels, duplicate_upstream, lonely_pe, tree_of
from agent.diagnosis.findings import Finding, FindingKey
from schema.bgp.protocol import ADVERTS, JOINS
from schema.network.network import Network
from schema.network.route import Groups, Route, precedence
from schema.settings.model import UNASSIGNED

EVIDENCE_KEPT = 10
_SLICE = 1000


class Survey:
    """What is wrong at this moment, however briefly. Settling is up to the caller."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._by_vrf: dict[str, list[Finding]] = {}
        self._across: list[Finding] = []
        self._tunnels = SharedTunnels()

    def update(self, names: Iterable[str]) -> Iterator[None]:
        """Check these VRFs again. It pauses now and then, and the network may change while it does."""
        seen = 0
        for name in {*names, UNASSIGNED}:  # any route may explain an unassigned one
            vrf = self._network.vrfs.get(name)
            found: list[Finding] = []
            trees: Groups[bytes, Route] = Groups()
            flows: Groups[object, Route] = Groups()
            for route in list(vrf.routes if vrf else ()):
                if name in route.vrfs:
                    self._check_route(route, name, found, trees, flows)
                seen += 1
                if seen % _SLICE == 0:
                    yield
            for joins in flows.by_key.values():
                if type(joins) is set:
                    found += duplicate_upstream(self._network, [j for j in joins if name in j.vrfs], name)
            self._tunnels.update(name, trees)
            self._by_vrf.pop(name, None)
            if found:
                self._by_vrf[name] = found
        network = self._network
        self._across = [
            *self._tunnels.findings(),
            *(f for v in network.vrfs.values() for f in lonely_pe(network, v)),
        ]

    def _check_route(
        self,
        route: Route,
        vrf: str,
        found: list[Finding],
        trees: Groups[bytes, Route],
        flows: Groups[object, Route],
    ) -> None:
        network, kind = self._network, route.nlri.type
        if route.best.fault or len(route.copies) > 1:
            found += malformed_tunnel(network, route, vrf)
        if route.best.fault:
            return
        for check in BY_ROUTE_TYPE.get(kind, ()):
            found += check(network, route, vrf)
        if vrf == UNASSIGNED:  # it is not one VPN, so its routes cannot be compared
            return
        if kind in JOINS:
            flows.add(route.flow, route)
        elif kind in ADVERTS and (tree := tree_of(route)):
            trees.add(tree, route)

    def conditions(self, more: Iterable[Finding] = ()) -> dict[FindingKey, Finding]:
        """One finding for each subject, without those that are silenced."""
        network = self._network
        down = (finding for peer in network.peers.values() for finding in peer_down(network, peer))
        alike: dict[FindingKey, list[Finding]] = {}
        for findings in (down, more, self._across, *self._by_vrf.values()):
            for finding in findings:
                if finding.check not in getattr(
                    network.vrf_map.configured.get(finding.vrf or ""), "silence", ()
                ):
                    alike.setdefault(finding.key, []).append(finding)
        return {key: _merged(findings) for key, findings in alike.items()}


def _merged(findings: list[Finding]) -> Finding:
    first = min(findings, key=lambda finding: finding.message)
    routes = sorted({route for finding in findings for route in finding.routes}, key=precedence)
    return replace(first, routes=tuple(routes[:EVIDENCE_KEPT]))
