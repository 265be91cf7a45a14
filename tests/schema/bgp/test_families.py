"""The table of address families."""

import pytest

from schema.bgp.protocol import FAMILY_BY_CODE, FAMILY_BY_NUMBER, Family, families_in


@pytest.mark.parametrize(
    ("name", "number", "bit", "code", "address_size", "unicast"),
    [
        ("ipv4-mcast-vpn", 1, 2, (1, 5), 4, "ipv4-mpls-vpn"),
        ("ipv6-mcast-vpn", 2, 4, (2, 5), 16, "ipv6-mpls-vpn"),
        ("ipv4-mpls-vpn", 3, 8, (1, 128), 4, "ipv4-mpls-vpn"),
        ("ipv6-mpls-vpn", 4, 16, (2, 128), 16, "ipv6-mpls-vpn"),
    ],
)
def test_a_family_keeps_its_stored_number_and_its_iana_code(name, number, bit, code, address_size, unicast):
    family = FAMILY_BY_CODE[code]
    assert family is FAMILY_BY_NUMBER[number] and families_in(bit) == [family]
    assert (family.text, family.address_size, family.unicast.text) == (name, address_size, unicast)


def test_no_two_rows_share_a_number_or_a_code():
    assert len(Family.__members__) == len(FAMILY_BY_NUMBER) == len(FAMILY_BY_CODE)
