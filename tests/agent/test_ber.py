"""What is encoded or decoded by hand, against pyasn1."""

from hypothesis import given
from hypothesis import strategies as st
from pyasn1.codec.ber import decoder, encoder
from pyasn1.type import univ
from pysnmp.proto import rfc1902, rfc1905
from pysnmp.proto.api import v2c, verdec

from agent import ber
from agent.smi import syntax
from agent.snmp.pysnmp_internals.messages import _message_version
from agent.tables import index

edges = st.sampled_from(
    [0, 127, 128, 255, 256, 2**14 - 1, 2**14, 2**21 - 1, 2**21, 2**28 - 1, 2**28, 2**32 - 1]
)
subids = edges | st.integers(0, 2**32 - 1) | st.integers(0, 300)
oids = st.builds(
    lambda a, b, rest: (a, b, *rest), st.integers(0, 2), st.integers(0, 39), st.lists(subids, max_size=60)
)
unsigned, octets = edges | st.integers(0, 2**32 - 1), st.binary(max_size=300) | st.just(bytes(70000))
values = st.one_of(
    st.integers(-(2**31), 2**31 - 1).map(lambda n: (syntax.INTEGER32.encode(n), rfc1902.Integer32(n))),
    unsigned.map(lambda n: (syntax.GAUGE32.encode(n), rfc1902.Gauge32(n))),
    unsigned.map(lambda n: (syntax.COUNTER32.encode(n + 2**32), rfc1902.Counter32(n))),
    unsigned.map(lambda n: (syntax.TIME_TICKS.encode(n), rfc1902.TimeTicks(n))),
    st.binary(max_size=300).map(lambda b: (syntax.OCTETS.encode(b), rfc1902.OctetString(b))),
    st.binary(min_size=4, max_size=4).map(lambda b: (syntax.IP_ADDRESS.encode(b), rfc1902.IpAddress(b))),
    oids.map(lambda oid: (syntax.ROW_POINTER.encode(ber.oid_ber(oid)), univ.ObjectIdentifier(oid))),
    st.just((ber.NO_SUCH_OBJECT, rfc1905.noSuchObject)),
    st.just((ber.NO_SUCH_INSTANCE, rfc1905.noSuchInstance)),
    st.just((ber.END_OF_MIB_VIEW, rfc1905.endOfMibView)),
)


@given(st.lists(st.tuples(oids, values), max_size=6))
def test_varbinds_encode_and_decode_as_pyasn1_does(varbinds):
    ours = ber.tlv(
        ber.SEQUENCE, b"".join(ber.varbind(ber.oid_ber(oid), value) for oid, (value, _) in varbinds)
    )
    decoded, rest = decoder.decode(ours, rfc1905.VarBindList())
    pairs = [v2c.apiVarBind.get_oid_value(varbind) for varbind in decoded]
    assert rest == b""
    assert [(tuple(o), v.tagSet, v) for o, v in pairs] == [(oid, v.tagSet, v) for oid, (_, v) in varbinds]
    assert ber.requested_oids(encoder.encode(decoded)) == [oid for oid, _ in varbinds]


@given(unsigned)
def test_integers_take_the_fewest_octets(number):
    assert syntax.GAUGE32.encode(number) == encoder.encode(rfc1902.Gauge32(number))


@given(oids, oids, st.lists(subids, max_size=3), st.lists(subids, max_size=3))
def test_keys_sort_as_oids_do(one, other, tail, other_tail):
    for a, b in ((one, other), ((*one, *tail), (*one, *other_tail))):
        assert (ber.oid_key(a) < ber.oid_key(b)) == (a < b)
        assert ber.tlv(6, ber.key_to_ber(ber.oid_key(a))) == encoder.encode(univ.ObjectIdentifier(a))
        assert ber.subid_count(ber.oid_key(a)) == len(a) - 1


@given(octets)
def test_a_string_index_is_its_length_and_octets(string):
    assert ber.subids(ber.key_to_ber(ber.sized(string))) == [len(string), *string]


@given(st.text(min_size=1, max_size=7))
def test_a_vrfs_name_reads_back_from_a_key(name):
    assert index.vrf_of(index.vrf(name) + b"\1\x81\0") == name


@given(st.integers(0, 300), octets)
def test_the_version_is_found_where_pysnmp_finds_it(version, community):
    message = ber.tlv(ber.SEQUENCE, ber.integer(ber.INTEGER, version) + ber.tlv(ber.OCTET_STRING, community))
    assert _message_version(message) == verdec.decode_message_version(message) == version


def test_a_date_and_time_is_as_rfc_2579_lays_it_out():
    assert syntax.DATE_AND_TIME.encode(1772375415.75).hex() == "040b07ea03010e1e0f072b0000"
    assert syntax.DATE_AND_TIME.encode(0) == b"\4\0"


@given(
    st.binary(max_size=200), st.integers(1 - 2**31, 2**31 - 1), st.integers(0, 2**31 - 1), st.integers(0, 300)
)
def test_a_getbulk_is_read_and_answered_as_pyasn1_would(community, request_id, repetitions, non_repeaters):
    def message(pdu):
        v2c.apiBulkPDU.set_varbinds(pdu, [((1, 3, 6, 300), v2c.null)])
        whole = v2c.Message()
        v2c.apiMessage.set_defaults(whole)
        v2c.apiMessage.set_community(whole, community)
        v2c.apiMessage.set_pdu(whole, pdu)
        return encoder.encode(whole)

    request, response = v2c.GetBulkRequestPDU(), v2c.ResponsePDU()
    request[0], request[1], request[2] = request_id, non_repeaters, repetitions
    response[0], response[1], response[2] = request_id, 0, 0
    bulk = ber.parse_bulk(message(request))
    assert (bulk.community, *bulk[2:]) == (community, non_repeaters, repetitions, [(1, 3, 6, 300)])
    answer = bulk.response(ber.varbind(ber.oid_ber((1, 3, 6, 300)), b"\5\0"), 0, 0)
    assert decoder.decode(answer, v2c.Message()) == decoder.decode(message(response), v2c.Message())
    assert [
        ber.parse_bulk(one) for one in (message(response), message(request) + b"\0", message(request)[:-1])
    ] == [None] * 3
