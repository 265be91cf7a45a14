"""The routes that the diagnosis tests are told in. PE1 has the source, and PE3 a receiver."""

from collector.lab import encode as e
from schema.bgp.notation import parse_address
from schema.bgp.protocol import Attribute, Family, Subtype
from tests.support import BLUE, PE1, PE3, RD1, RD3, RR, G, S, ipmsi, spmsi

UNICAST = Family.IPV4_MPLS_VPN
WITH_UNICAST = Family.IPV4_MCAST_VPN, UNICAST
SENDER, RECEIVER = ipmsi(), ipmsi(PE3, RD3, tunnel=None)
KEY, TRACKED = e.spmsi(RD1, S, G, PE1), spmsi(tunnel=e.mldp(PE1, 2, flags=1))
ASM = "233.252.0.1"
STANDBY = e.attribute(Attribute.COMMUNITIES, bytes.fromhex("ffff0009"))


def reflected(router_id):
    return e.attribute(Attribute.ORIGINATOR_ID, parse_address(router_id))


def leaf(toward=PE1, key=KEY, pe=PE3, **more):
    return e.announce(e.leaf(key, pe), pe, [f"{toward}:0"], **more)


def unicast(prefix="198.51.100.0/24", route_import=Subtype.VRF_ROUTE_IMPORT, targets=(BLUE,), pe=PE1, rd=RD1):
    communities = [e.community(route_import, f"{pe}:7")] if route_import else []
    return e.announce(e.unicast(rd, prefix), pe, targets, None, UNICAST, communities)


def found(lab, *flags):
    return [(finding["check"], finding["vrf"]) for finding in lab.json("check", *flags)]


def monitored(model):
    list(model.checker.sweep())
    return sorted((finding.check, finding.vrf) for finding in model.checker.findings.values())


def through(router_id, *clusters):
    """What a reflector adds to a PE's route."""
    listed = b"".join(map(parse_address, clusters or [RR]))
    return reflected(router_id) + e.attribute(Attribute.CLUSTER_LIST, listed)


def path(nlri, number):
    return number.to_bytes(4) + nlri


def join_path(pe, number, toward=PE1, group=G, more=b"", clusters=(), **others):
    """One PE's join, as a reflector sends it with ADD-PATH."""
    route = path(e.source_join(RD1, S, group), number)
    return e.announce(route, pe, [f"{toward}:7"], more=more + through(pe, *clusters), **others)


def leave_path(number, group=G):
    return e.withdraw(path(e.source_join(RD1, S, group), number))
