"""A confined reader's findings. They are made on the whole network, since a part could give a false one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from agent.diagnosis.findings import Finding, FindingKey
from agent.diagnosis.scope.network import ScopedNetwork
from agent.diagnosis.scope.owners import REQUESTS
from agent.diagnosis.trace.joins import joiner
from schema.network.network import Network
from schema.rib.route import Route

OUTSIDE = "it involves routes outside your VRFs, so ask the network's operator"
_BETWEEN_JOINS = "two-rps", "duplicate-upstream"


def scoped_findings(network: ScopedNetwork, findings: Iterable[Finding]) -> dict[FindingKey, Finding]:
    """One that rests on another's routes keeps only its check and its VRF."""
    seen = (one for finding in findings if finding.audience for one in _as_seen(network, finding))
    return {one.key: one for one in seen if not one.is_silenced(network)}


def is_anothers(network: ScopedNetwork, finding: Finding) -> bool:
    """Whether it is about joins or leaves that a shared RD or an extranet has put in the reader's VRF."""
    requests = [route for route in finding.routes if route.nlri.type in REQUESTS]
    own = list(filter(None, map(network.own_part, requests)))
    if requests and len(own) < (2 if finding.check in _BETWEEN_JOINS else 1):
        return True
    return bool(_other_receivers(network, finding)) and _receivers(network.whole, own).isdisjoint(finding.pes)


def _receivers(whole: Network, routes: Iterable[Route]) -> set[bytes | None]:
    requests = (route for route in routes if route.nlri.type in REQUESTS)
    return {one.nlri.originator or joiner(whole, one, copy) for one in requests for copy in one.copies}


def _other_receivers(network: ScopedNetwork, finding: Finding) -> set[bytes | None]:
    """Those that it names, which send the same join as the reader's own PEs do."""
    own = _receivers(network.whole, filter(None, map(network.own_part, finding.routes)))
    return (_receivers(network.whole, finding.routes) - own).intersection(finding.pes)


def _would_tell_of_others(network: ScopedNetwork, finding: Finding, parts: list[Route | None]) -> bool:
    """Another's join for the same flow may be among its evidence, and is merely left out."""
    if finding.check == "target-mismatch" and not network.scope.has(finding.vrf or ""):
        return True
    hidden = [route for route, part in zip(finding.routes, parts, strict=True) if part is None]
    flows = {part.flow for part in parts if part and finding.check not in _BETWEEN_JOINS}
    if any(route.nlri.type not in REQUESTS or route.flow not in flows for route in hidden):
        return True
    return bool(_other_receivers(network, finding))


def _as_seen(network: ScopedNetwork, finding: Finding) -> Iterator[Finding]:
    scope, parts = network.scope, list(map(network.own_part, finding.routes))
    own = tuple(filter(None, parts))
    # A join whose upstream PE has gone is in `_unassigned`, or in the VRF of whoever shares its RD.
    strayed = [
        name
        for route, part in zip(finding.routes, parts, strict=True)
        if part and route.nlri.type in REQUESTS and not scope.of(network.whole.vpns_of(route))
        for name in network.vrfs_of(part)
    ]
    names = scope.of(finding.vrfs) or tuple(dict.fromkeys(strayed))
    if not names or is_anothers(network, finding):
        return
    if _would_tell_of_others(network, finding, parts):
        yield from (Finding(finding.check, name, "", OUTSIDE) for name in names)
    elif scope.has(finding.vrf or ""):
        yield replace(finding, routes=own)
    else:
        yield from (replace(finding, vrf=name, routes=own) for name in names)
