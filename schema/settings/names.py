"""The operator's names for PEs, from `[[pe]]` and from a file like /etc/hosts. Nothing asks DNS."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from typing import NamedTuple

from schema.bgp.notation import parse_address
from schema.settings import typed


class Host(NamedTuple):
    """An address, and the operator's names for it."""

    address: bytes
    names: tuple[str, ...]  # the first is shown, and any may be typed


def pe_name(value: object) -> str:
    name = typed.octets(1, 253)(value)
    if not name.isprintable() or re.search(r"\s", name):
        raise ValueError(f"{name!r} holds a space or a control character; remove it")
    with suppress(ValueError):
        if parse_address(name):
            name = ""
    if not name:
        raise ValueError(f"{value!r} is an address; give a name, such as pe1")
    return name


def parse_hosts(text: str) -> Iterator[Host]:
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        try:
            if len(words) == 1:
                raise ValueError("write an address, and then its names")
            if words:
                yield Host(parse_address(words[0].partition("%")[0]), tuple(map(pe_name, words[1:])))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None


class PeNames:
    """The operator's names for PEs, in any letter case. The first host that has an address names it."""

    def __init__(self, hosts: Iterable[Host]) -> None:
        self.of: dict[bytes, str] = {}
        self._addresses: dict[str, set[bytes]] = {}
        for address, names in hosts:
            self.of.setdefault(address, names[0])
            for name in names:
                self._addresses.setdefault(name.casefold(), set()).add(address)

    def twins(self, address: bytes) -> set[bytes]:
        """The address, and the others with its name."""
        return self._addresses[self.of[address].casefold()] if address in self.of else {address}

    def resolve(self, text: str) -> frozenset[bytes]:
        """The addresses of the PE that a name or an address means."""
        with suppress(ValueError):
            return frozenset(self.twins(parse_address(text)))
        name = text.strip().casefold()
        if name not in self._addresses:
            nearest = get_close_matches(name, self._addresses, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else "name it in a [[pe]] entry"
            raise ValueError(f"{text!r} is neither an IP address nor a PE's name; {hint}")
        return frozenset(self._addresses[name])
