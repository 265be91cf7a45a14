"""The fields of an MRT record (RFC 6396)."""

from dpkt.mrt import MRTHeader

from collector.captures.source import LARGEST_RECORD

HEADER_BYTES = 12
TABLE_DUMP_V2, BGP4MP, BGP4MP_ET = 13, 16, 17
_KNOWN_TYPES = {11, 12, TABLE_DUMP_V2, BGP4MP, BGP4MP_ET, 32, 33, 48, 49}


def first_header(head: bytes) -> MRTHeader | None:
    """MRT has no magic number, so go by whether the header is plausible."""
    if len(head) < HEADER_BYTES:
        return None
    header = MRTHeader(head[:HEADER_BYTES])
    is_plausible = header.type in _KNOWN_TYPES and header.subtype <= 12 and 0 < header.len <= LARGEST_RECORD
    return header if is_plausible else None


class Fields:
    """Reads a record's fields in turn, and raises ValueError at its end."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise ValueError
        return self._data[self._at - size : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def rest(self) -> bytes:
        return self._data[self._at :]
