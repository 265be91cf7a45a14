"""Protocol numbers, and the names that the product prints for them."""

from enum import Enum, IntEnum, auto
from functools import cached_property
from typing import Self


class Named(IntEnum):
    """A number whose member name, in lower case with hyphens, is its printed form."""

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", "-")


class Afi(Named):
    """Address Family Identifiers, as IANA assigns them."""

    IPV4 = 1
    IPV6 = 2


class Safi(Named):
    """Subsequent Address Family Identifiers, as IANA assigns them."""

    MCAST_VPN = 5
    MPLS_VPN = 128


class NlriForm(Enum):
    """How a family's routes are written, and so which parser reads them."""

    MCAST_VPN = auto()  # a type, a length and that type's fields (RFC 6514 section 4)
    VPN_PREFIX = auto()  # a length in bits, a label, an RD and a prefix (RFC 4364 section 4.3.4)


class Family(Named):
    """The table of the address families that the collector stores. All else about them comes from a row.

    The numbers, and their bits, are part of the store's format. The names are ExaBGP's, and are printed.
    """

    # number, AFI, SAFI, octets in a customer's address, form of NLRI
    IPV4_MCAST_VPN = 1, Afi.IPV4, Safi.MCAST_VPN, 4, NlriForm.MCAST_VPN
    IPV6_MCAST_VPN = 2, Afi.IPV6, Safi.MCAST_VPN, 16, NlriForm.MCAST_VPN
    IPV4_MPLS_VPN = 3, Afi.IPV4, Safi.MPLS_VPN, 4, NlriForm.VPN_PREFIX
    IPV6_MPLS_VPN = 4, Afi.IPV6, Safi.MPLS_VPN, 16, NlriForm.VPN_PREFIX

    def __new__(cls, number: int, *_: object) -> Self:
        family = int.__new__(cls, number)
        family._value_ = number
        return family

    def __init__(self, number: int, afi: Afi, safi: Safi, address_size: int, form: NlriForm) -> None:
        self.afi, self.safi, self.address_size = afi, safi, address_size
        self.afi_text = afi.text
        self.is_mcast_vpn, self.is_vpn_prefix = form is NlriForm.MCAST_VPN, form is NlriForm.VPN_PREFIX
        self.bit = 1 << number  # its place in a set of families that is stored as one integer

    @cached_property
    def unicast(self) -> "Family":
        """The VPN unicast family with the same AFI."""
        return FAMILY_BY_CODE[self.afi, Safi.MPLS_VPN]


FAMILY_BY_NUMBER = {int(family): family for family in Family}
FAMILY_BY_CODE = {(int(family.afi), int(family.safi)): family for family in Family}
MCAST_FAMILIES = tuple(family for family in Family if family.is_mcast_vpn)
ALL_FAMILIES = sum(family.bit for family in Family)
NO_PATH_ID = -1  # ours, for a route that came without ADD-PATH's identifier (RFC 7911)


def families_in(bits: int) -> list[Family]:
    return [family for family in Family if bits & family.bit]


class RouteType(Named):
    """MCAST-VPN route types (RFC 6514 section 4)."""

    INTRA_AS_IPMSI = 1
    INTER_AS_IPMSI = 2
    SPMSI = 3
    LEAF = 4
    SOURCE_ACTIVE = 5
    SHARED_JOIN = 6
    SOURCE_JOIN = 7
    UNICAST = 256  # ours, for VPN unicast routes: no type octet can collide with it


# Plain names for the per-route paths, where an enum's attribute look-up is a measurable cost.
INTRA_AS_IPMSI, INTER_AS_IPMSI, SPMSI, LEAF, SOURCE_ACTIVE, SHARED_JOIN, SOURCE_JOIN, UNICAST = RouteType
UNREADABLE = 257  # ours, for a route that does not parse: it is held as bytes until it is withdrawn
ADVERTS = frozenset({INTRA_AS_IPMSI, INTER_AS_IPMSI, SPMSI})
JOINS = frozenset({SHARED_JOIN, SOURCE_JOIN})
PLACED_BY_TARGET = ADVERTS | {SOURCE_ACTIVE, UNICAST, UNREADABLE}

_ROUTE_TYPE_NAMES = {kind.value: kind.text for kind in RouteType} | {
    UNREADABLE: "unreadable",
    0x43: "mldp-spmsi",  # RFC 7441: named, but kept as bytes
    0x44: "mldp-leaf",
    0x47: "mldp-source-join",
}


def is_assigned(kind: int) -> bool:
    return kind in _ROUTE_TYPE_NAMES


def route_type_text(kind: int) -> str:
    return _ROUTE_TYPE_NAMES.get(kind, f"type-{kind}")


class TunnelType(Named):
    """PMSI tunnel types, as IANA assigns them."""

    NONE = 0
    RSVP_TE_P2MP = 1
    MLDP_P2MP = 2
    PIM_SSM = 3
    PIM_SM = 4
    PIM_BIDIR = 5
    INGRESS_REPLICATION = 6
    MLDP_MP2MP = 7
    TRANSPORT = 8
    ASSISTED_REPLICATION = 10
    BIER = 11
    SR_MPLS_P2MP = 12
    SRV6_P2MP = 13


PIM_TUNNELS = frozenset({TunnelType.PIM_SSM, TunnelType.PIM_SM, TunnelType.PIM_BIDIR})


class TunnelFlag(IntEnum):
    """The bits of the PMSI Tunnel attribute's flags."""

    LEAF_INFO_REQUIRED = 0x01
    LEAF_INFO_PER_FLOW = 0x20  # RFC 8534
    EXTENSION = 0x40  # RFC 7902


class Malformation(Named):
    """What is wrong with something that a peer sent. The values are part of the store's format."""

    NONE = 0
    TUNNEL_TYPE = 1
    TUNNEL_ID = 2
    ATTRIBUTE = 3
    NLRI = 4
    MESSAGE = 5


class MessageType(Named):
    """BGP message types."""

    OPEN = 1
    UPDATE = 2
    NOTIFICATION = 3
    KEEPALIVE = 4
    ROUTE_REFRESH = 5


class Attribute(Named):
    """Path attribute type codes."""

    ORIGIN = 1
    AS_PATH = 2
    NEXT_HOP = 3
    MED = 4
    LOCAL_PREF = 5
    COMMUNITIES = 8
    ORIGINATOR_ID = 9
    CLUSTER_LIST = 10
    MP_REACH = 14
    MP_UNREACH = 15
    EXTENDED_COMMUNITIES = 16
    AS4_PATH = 17
    PMSI_TUNNEL = 22
    IPV6_EXTENDED_COMMUNITIES = 25
    PE_DISTINGUISHER_LABELS = 27
    LARGE_COMMUNITIES = 32
    PREFIX_SID = 40


class Subtype(IntEnum):
    """Extended community subtypes. The last one is of the opaque type; the others have an administrator."""

    ROUTE_TARGET = 0x02
    ROUTE_ORIGIN = 0x03
    SOURCE_AS = 0x09
    EARLY_ROUTE_IMPORT = 0x0A  # from before RFC 6514; Nokia sends it by default
    VRF_ROUTE_IMPORT = 0x0B
    INTER_AREA_NEXT_HOP = 0x12
    ADDITIONAL_PMSI_FLAGS = 0x07
