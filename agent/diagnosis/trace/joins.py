"""The join step: who asks for the stream, and whether they agree on where it comes from."""

from operator import attrgetter

from agent.diagnosis.findings import Finding, subject_of
from agent.diagnosis.trace.record import JoinPath, Step, Trace
from agent.diagnosis.vpn import Vpn, nested, type_1_routes
from schema.bgp.nlri import WILDCARD
from schema.bgp.notation import address_text
from schema.bgp.protocol import INTRA_AS_IPMSI, SHARED_JOIN
from schema.network.flows import upstream
from schema.network.network import Network
from schema.rib.route import Copy, Route, precedence


def paths_of(vpn: Vpn, joins: list[Route]) -> list[JoinPath]:
    """Primary joins first. A standby join with no primary beside it is what the stream runs on."""
    paths, spares = [], []
    for join in sorted(joins, key=precedence) if len(joins) > 1 else joins:
        copies = [copy for copy in join.copies if not copy.fault]
        path = JoinPath(join, upstream(vpn.network, join), join.is_standby)
        _note_reads(vpn, path)
        if len(copies) > 1:
            copies.sort(key=attrgetter("peer_id", "path_id"))  # a repeat changes their order
            copies, on_standby = _sort_copies(vpn, path, copies)
            spares += [(path, copy) for copy in on_standby]
        for copy in copies:
            _add_joiner(vpn, path, copy)
        paths.append(path)
    for path, copy in spares:  # one PE's standby join may be another's primary, under one NLRI
        address = joiner(vpn.network, path.join, copy)
        if not any(address in other.joiners for other in paths if not other.standby):
            _add_joiner(vpn, path, copy)
    return sorted(paths, key=lambda path: path.standby) if len(paths) > 1 else paths


def _note_reads(vpn: Vpn, path: JoinPath) -> None:
    """What finding its upstream PE and its receivers takes."""
    join, sender = path.join, path.toward and path.toward.pe
    vpn.read_rd(join.nlri.rd)
    if sender:
        vpn.read_rd(sender.rd)
    if not sender or sender.rd != join.nlri.rd:
        for address in join.best.attributes.target_addresses:
            vpn.vrfs_on(address)
    for name in join.vrfs:
        vpn.members_of(name)
    for copy in join.copies:
        origin, members = copy.attributes.origin, vpn.pes_by_address
        if origin not in members and (receiver := joiner(vpn.network, join, copy)) not in members:
            for one in filter(None, (origin, copy.attributes.next_hop, receiver)):
                vpn.read_pe(one)


def _add_joiner(vpn: Vpn, path: JoinPath, copy: Copy) -> None:
    if address := joiner(vpn.network, path.join, copy):
        path.joiners[address] = copy.attributes.external or _came_by_border(vpn, path)


def _sort_copies(vpn: Vpn, path: JoinPath, copies: list[Copy]) -> tuple[list[Copy], list[Copy]]:
    """Notes the lapsed and the rivals. Returns the other copies: those for the path's own use, and spares."""
    network, join, best = vpn.network, path.join, path.join.best.attributes
    current = [copy for copy in copies if not network.is_stale(copy)] or copies
    if len(current) < len(copies):
        addresses = {joiner(network, join, copy) for copy in current}
        path.lapsed = sorted({a for copy in copies if (a := joiner(network, join, copy))} - addresses)
    alike: list[Copy] = []
    others: list[Copy] = []
    for copy in current:
        # A border router changes the targets as it passes a join on.
        is_alike = copy.attributes.external or best.external or {*copy.attributes.targets} == {*best.targets}
        (alike if is_alike else others).append(copy)
    agreeing = {joiner(network, join, copy) for copy in alike} if others else set()
    for copy in others:
        if (address := joiner(network, join, copy)) and address not in agreeing:
            path.rivals[address] = copy.attributes.targets
    spares = [] if path.standby else [copy for copy in alike if copy.attributes.standby]
    return [copy for copy in alike if copy not in spares], spares


def check_rivals(trace: Trace, path: JoinPath) -> None:
    """A reflector sends the PEs only one of a join's paths, and no route shows which."""
    vpn, join = trace.vpn, path.join
    camps = {" ".join(join.best.attributes.targets): sorted(path.joiners)}
    for address, targets in sorted(path.rivals.items()):
        camps.setdefault(" ".join(targets), []).append(address)
    told = " and ".join(
        f"{targets or 'none'} at {', '.join(map(vpn.label, pes)) or 'some PE'}"
        for targets, pes in sorted(camps.items())
    )
    what = (
        f"the one join for {join.flow.text} has the target {told}, and a reflector passes on only one of them"
    )
    message = f"{what}; compare their routes to the source, and give each upstream PE its own RD"
    pes = tuple(sorted({*path.joiners, *path.rivals}))
    trace.fault(
        Step.JOIN, Finding("join-targets-differ", vpn.name, subject_of(join), message, (join,), pes), False
    )
    trace.doubt(Step.JOIN, "its receivers address one join differently", is_decisive=not path.standby)


def add_sharers(trace: Trace) -> None:
    """A PE on the shared tree takes a source from the PE that announces it (RFC 6514 section 13.2)."""
    vpn = trace.vpn
    shared = paths_of(vpn, vpn.joins.get(trace.flow._replace(source=WILDCARD), []))
    announcers = {vpn.pe_of(active) for active in trace.actives}
    sender = (
        next(iter(announcers)) if len(announcers) == 1 else None
    )  # among several, each PE makes its choice
    for path in trace.paths:
        if sender and path.toward and path.toward.pe is sender and path.join.flow == trace.flow:
            ours = (one for one in shared if nested(one.join.vrfs, sender.vrfs))
            path.sharers = [pe for one in ours for pe, is_border in one.joiners.items() if not is_border]


def _came_by_border(vpn: Vpn, path: JoinPath) -> bool:
    """In the source's AS, a join with a type 2 route's RD has been passed on by a border router."""
    toward, rd = path.toward, path.join.nlri.rd
    if toward is None or toward.border or toward.pe is None:
        return False
    return toward.pe.rd != rd and None in vpn.network.sites[rd].pes


def joiner(network: Network, join: Route, copy: Copy) -> bytes | None:
    """The PE that one copy of a join came from. A reflector may have put its own address in the next hop."""
    attributes = copy.attributes
    router_id, next_hop = attributes.originator_id, attributes.next_hop
    if router_id is None:
        return None if attributes.reflected else _sender_of(network, copy)
    known = network.identities.addresses(router_id)
    if len(known) == 1:
        return known[0]
    if known:
        members = {pe.address for name in join.vrfs for pe in network.members[name]}
        return min(known, key=lambda one: (one not in members, one not in (next_hop, router_id)))
    for own in join.copies if network.routers else ():  # BMP may have the PE's own copy beside it
        if not own.attributes.reflected and network.peers[own.peer_id].known_as[1:] == [router_id]:
            return _sender_of(network, own)
    # None of its own routes shows its router ID. Then a next hop that is some other router's is no use.
    is_anonymous_pe = next_hop in network.pes and network.identities.aliases(next_hop) == {next_hop}
    is_the_peer = address_text(next_hop) == network.peers[copy.peer_id].address
    return next_hop if is_anonymous_pe and not is_the_peer and router_id not in network.pes else router_id


def _sender_of(network: Network, copy: Copy) -> bytes:
    """Of a join that no reflector has passed on. A PE's next hop need not be its originator address."""
    next_hop, peer = copy.attributes.next_hop, network.peers[copy.peer_id]
    if peer.via and peer.twin and next_hop == peer.known_as[0]:  # a link-local address names no PE
        next_hop = peer.known_as[-1]
    return (
        next_hop
        if next_hop in network.pes or copy.attributes.external
        else network.identities.behind(next_hop)
    )


def check_agreement(trace: Trace) -> None:
    """Call it once each path has its PMSI."""
    vpn, by_join = trace.vpn, {path.join: path for path in trace.paths}
    members = [
        (
            next(
                (r.best.attributes.targets for r in type_1_routes(vpn.network, [toward.pe])), toward.pe.vrfs
            ),
            join,
        )
        for join, path in by_join.items()
        if not path.standby and (toward := path.toward) and toward.pe and not toward.border
    ]
    for joins in vpn.companies(members):
        paths = [by_join[join] for join in joins]
        if joins[0].nlri.type == SHARED_JOIN:
            _two_rps(trace, paths)
        else:
            _duplicate_upstream(trace, paths)


def _two_rps(trace: Trace, paths: list[JoinPath]) -> None:
    """One RP through several PEs is an anycast RP, and healthy."""
    vpn = trace.vpn
    by_rp: dict[bytes, list[bytes]] = {}
    for path in paths:
        by_rp.setdefault(path.join.nlri.source or b"", []).extend(path.joiners)
    if len(by_rp) > 1:
        camps = " and ".join(
            f"{address_text(rp)} at {', '.join(map(vpn.label, pes)) or 'some PE'}"
            for rp, pes in sorted(by_rp.items())
        )
        message = (
            f"the group {address_text(trace.flow.group)} has the RP {camps}, so unless the RPs tell each "
            "other of sources, some receivers miss some; compare the group's RP on those PEs"
        )
        pes = tuple(pe for some in by_rp.values() for pe in some)
        joins = tuple(path.join for path in paths)
        subject = address_text(trace.flow.group)
        trace.fault(Step.JOIN, Finding("two-rps", vpn.name, subject, message, joins, pes))


def _duplicate_upstream(trace: Trace, paths: list[JoinPath]) -> None:
    """On S-PMSIs, each receiver is only on its own upstream PE's tree (RFC 6513 section 5.1.3)."""
    senders = {path.toward.originator for path in paths if path.toward and path.toward.originator}
    if len(senders) > 1 and any(path.pmsi and path.pmsi.nlri.type == INTRA_AS_IPMSI for path in paths):
        vpn, pes = trace.vpn, tuple(sorted(senders))
        message = (
            f"{trace.flow.text} is joined toward {' and '.join(map(vpn.label, pes))}, so it may arrive twice"
        )
        joins = tuple(path.join for path in paths)
        trace.fault(
            Step.JOIN, Finding("duplicate-upstream", vpn.name, trace.flow.text, message, joins, pes), False
        )
