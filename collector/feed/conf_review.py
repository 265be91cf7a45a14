"""Holds exabgp.conf to one rule: each statement does what it says, is harmless, or is refused with why.

It needs nothing of ExaBGP's insides, so it also serves where ExaBGP runs unchanged.
"""

from base64 import b64decode
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from collector.feed.conf_syntax import KEY_ADVICE, SECURITY, ConfError, Statement, parse_statements
from collector.wire.messages import BGP_PORT
from schema.bgp.protocol import MCAST_FAMILIES, Family
from schema.settings import typed
from schema.settings.typed import Endpoint, Subnet

FAMILY_WORDS = {family: family.text.replace("-", " ", 1) for family in Family}  # as ExaBGP writes them

# ExaBGP reads one word after each of these, and drops the rest. `_key` sees to md5-password.
_ONE_VALUE = frozenset(
    {
        *("description", "host-name", "domain-name", "router-id", "hold-time", "rate-limit"),
        *("local-address", "source-interface", "peer-address", "local-as", "peer-as"),
        *("passive", "listen", "connect", "outgoing-ttl", "incoming-ttl", "md5-base64", "md5-ip"),
        *("group-updates", "auto-flush", "adj-rib-out", "adj-rib-in", "manual-eor"),
        *("nexthop", "add-path", "asn4", "graceful-restart", "multi-session", "operational"),
        *("route-refresh", "aigp", "extended-message", "software-version"),
        *("ipv4", "ipv6", "l2vpn", "bgp-ls"),  # in a family block
    }
)
_ROUTE_BLOCKS = ("static", "announce", "flow", "l2vpn")
_LONGEST_KEY = 80  # in octets, for Linux; ExaBGP counts characters
_ON = ("true", "enable", "enabled")
_OFF = ("false", "disable", "disabled", "0")
_UNCHANGED = "ExaBGP, when it runs unchanged,"


class Remark(NamedTuple):
    """A warning about one line of exabgp.conf, or the reason to refuse it."""

    line: int
    text: str
    refuses: bool = False


@dataclass
class Neighbor:
    """A neighbor block with its templates laid over it, as ExaBGP does it."""

    block: Statement
    settings: dict[str, Statement] = field(default_factory=dict)  # those of `capability` too
    families: list[Statement] = field(default_factory=list)
    has_api: bool = False
    lists_add_path: bool = False
    remarks: list[Remark] = field(default_factory=list)

    def value(self, keyword: str) -> str:
        return self.settings[keyword].value if keyword in self.settings else ""

    def is_on(self, keyword: str) -> bool:
        return keyword in self.settings and self.value(keyword).lower() not in _OFF

    def line(self, keyword: str) -> int:
        return self.settings.get(keyword, self.block).line

    @property
    def address(self) -> str:
        return self.value("peer-address") or self.block.value

    @property
    def subnet(self) -> Subnet | None:
        """None if ExaBGP is going to refuse the address."""
        try:
            return typed.subnet(self.address)
        except ValueError:
            return None

    @property
    def family_words(self) -> set[str]:
        """Empty if it takes every family."""
        return {f"{one.keyword} {one.value.lower()}" for one in self.families if one.keyword != "all"}

    def error(self, remark: Remark) -> ConfError:
        return ConfError(remark.line, f"neighbor {self.address} {remark.text}")

    def take(self, body: list[Statement]) -> None:
        for statement in body:
            if statement.body is None:
                self._set(statement)
            elif statement.keyword == "capability":
                self.take(statement.body)
            elif statement.keyword == "family":
                self.families += statement.body
            elif statement.keyword == "add-path":
                self.lists_add_path = True
            elif statement.keyword == "api":
                self.has_api = True
            elif statement.keyword in _ROUTE_BLOCKS and any(statement.leaves()):
                text = "has routes to announce, and a collector sends none; remove them"
                self.remarks.append(Remark(statement.line, text, refuses=True))

    def _set(self, statement: Statement) -> None:
        keyword = statement.keyword
        earlier = self.settings.get(keyword)
        if keyword != "inherit" and earlier and earlier.values != statement.values:
            text = f"has its {keyword} overridden by line {statement.line}; keep one of the two"
            self.remarks.append(Remark(earlier.line, text, refuses=keyword in SECURITY))
        self.settings[keyword] = statement


def read_neighbors(text: str) -> list[Neighbor]:
    templates: dict[str, list[Statement]] = {}
    neighbors = []
    for block in parse_statements(text):
        if block.keyword == "template":
            templates |= {one.value: one.body or [] for one in block.body or ()}
        elif block.keyword == "neighbor" and block.body is not None:
            neighbors.append(neighbor := Neighbor(block))
            neighbor.take(block.body)
            for inherit in (one for one in block.body if one.keyword == "inherit"):
                _inherit(neighbor, inherit, templates)
            neighbor.remarks += _hidden_inherits(block, templates)
    return neighbors


def _inherit(neighbor: Neighbor, inherit: Statement, templates: dict[str, list[Statement]]) -> None:
    for name in (word for word in inherit.values if word not in ("[", ",", "]")):
        if name not in templates:
            text = f"inherits {name}, but no template above it has that name, so it inherits nothing"
            neighbor.remarks.append(Remark(inherit.line, text))
            continue
        neighbor.take(templates[name])
        for nested in (one for one in templates[name] if one.keyword == "inherit"):
            text = "gets nothing from an inherit inside a template; list both templates in the neighbor"
            neighbor.remarks.append(Remark(nested.line, text))


def _hidden_inherits(block: Statement, templates: dict[str, list[Statement]]) -> Iterator[Remark]:
    """A missing `;` before `inherit` loses the template's key and TTLs with it."""
    for statement in block.leaves():
        if "inherit" not in statement.values:
            continue
        names = statement.values[statement.values.index("inherit") + 1 :]
        if any(lost.keyword in SECURITY for name in names for lost in templates.get(name, ())):
            text = "has no ; before inherit, so ExaBGP would not apply that template's key or TTL"
            yield Remark(statement.line, text, refuses=True)


def review(text: str, listen: Endpoint | None, unchanged: bool = False) -> list[str]:
    """Returns warnings, or raises a ConfError. `listen` is None under plain ExaBGP, which has its own."""
    neighbors, warnings = read_neighbors(text), []
    seen: set[Subnet] = set()
    for neighbor in neighbors:
        remarks = [*neighbor.remarks, *_key(neighbor), *_surplus(neighbor), *_session(neighbor)]
        remarks += _without_overrides(neighbor, listen) if unchanged else _families(neighbor)
        if listen:
            remarks += _reachable(neighbor, listen)
        if subnet := neighbor.subnet:
            if subnet in seen:
                text = "appears twice, and a peer is known by its address; keep one"
                remarks.append(Remark(neighbor.block.line, text, refuses=True))
            seen.add(subnet)
        for remark in remarks:
            said = neighbor.error(remark)
            if remark.refuses:
                raise said
            warnings.append(str(said))
    mcast = {FAMILY_WORDS[family] for family in MCAST_FAMILIES}
    if neighbors and all(one.family_words and one.family_words.isdisjoint(mcast) for one in neighbors):
        warnings.append("no neighbor has MCAST-VPN, so no multicast route will come; add `ipv4 mcast-vpn;`")
    return warnings


def refuse_bad_keys(text: str) -> None:
    """Call it before ExaBGP reads the file: ExaBGP finds a bad key only at the neighbour's closing brace."""
    for neighbor in read_neighbors(text):
        for remark in _key(neighbor):
            if remark.refuses:
                raise neighbor.error(remark)


def _key(neighbor: Neighbor) -> Iterator[Remark]:
    statement = neighbor.settings.get("md5-password")
    if statement is None:
        return
    if len(statement.values) != 1:
        text = f"has an md5-password that is not one word; put it in quotes, or {KEY_ADVICE}"
        yield Remark(statement.line, text, refuses=True)
    elif "\\" in statement.value.replace("\\\\", ""):
        text = f"has a backslash in its md5-password, which ExaBGP drops; write it twice, or {KEY_ADVICE}"
        yield Remark(statement.line, text, refuses=True)
    elif fault := _key_fault(statement.value, neighbor.value("md5-base64").lower() in _ON):
        yield Remark(statement.line, f"has an md5-password that is {fault}", refuses=True)
    if "md5-base64" in neighbor.settings and neighbor.value("md5-base64").lower() in ("", "auto"):
        text = "has md5-base64 with neither true nor false, which ExaBGP takes for false"
        yield Remark(neighbor.line("md5-base64"), text)


def _key_fault(written: str, in_base64: bool) -> str | None:
    try:
        key = b64decode(written, validate=True) if in_base64 else written.replace("\\\\", "\\").encode()
    except ValueError:
        return "not valid base64; mend it, or remove md5-base64"
    return f"over {_LONGEST_KEY} octets; use a shorter key" if len(key) > _LONGEST_KEY else None


def _surplus(neighbor: Neighbor) -> Iterator[Remark]:
    """The words are not shown, as one may be a key."""
    for statement in (*neighbor.settings.values(), *neighbor.families):
        if statement.keyword in _ONE_VALUE and len(statement.values) > 1:
            text = (
                f"has more than one word after {statement.keyword}, and ExaBGP reads only the first; "
                "add the missing ; or quotes"
            )
            yield Remark(statement.line, text)


def _session(neighbor: Neighbor) -> Iterator[Remark]:
    passive = neighbor.is_on("passive")
    if passive and neighbor.value("local-address") in ("", "auto"):
        text = "is passive, which ExaBGP cannot do without a local-address; add one"
        yield Remark(neighbor.line("local-address"), text, refuses=True)
    if "send" in neighbor.value("add-path").lower():
        text = "offers to send paths, and a collector sends none; write `add-path receive;`"
        yield Remark(neighbor.line("add-path"), text, refuses=True)
    if neighbor.is_on("multi-session"):
        text = "enables multi-session, but the collector holds one session with each address; remove it"
        yield Remark(neighbor.line("multi-session"), text, refuses=True)
    for keyword in ("connect", "listen"):
        try:
            typed.integer(0, 65535)(neighbor.value(keyword) or 0)
        except ValueError:
            yield Remark(neighbor.line(keyword), f"has a {keyword} that is no port number", refuses=True)
    if neighbor.is_on("rate-limit"):
        text = "has a rate-limit, which only slows the reading of its table; remove it"
        yield Remark(neighbor.line("rate-limit"), text)
    if neighbor.lists_add_path and not neighbor.is_on("add-path"):
        text = "has an add-path block, which does nothing without `capability { add-path receive; }`"
        yield Remark(neighbor.block.line, text)
    if passive and neighbor.value("source-interface"):
        text = "is passive, and source-interface applies only to connections that the collector makes"
        yield Remark(neighbor.line("source-interface"), text)


def _families(neighbor: Neighbor) -> Iterator[Remark]:
    if others := sorted(neighbor.family_words - set(FAMILY_WORDS.values())):
        text = f"is not offered {', '.join(others)}, which the collector does not store"
        yield Remark(neighbor.families[0].line, text)


def _reachable(neighbor: Neighbor, listen: Endpoint) -> Iterator[Remark]:
    if not neighbor.is_on("passive") or neighbor.is_on("listen"):
        return
    try:
        local = str(typed.subnet(neighbor.value("local-address")).network_address)
    except ValueError:
        return
    if listen.host not in (local, "::" if ":" in local else "0.0.0.0"):
        text = f"can never connect: it is passive, and bgp.listen is not {local}"
        yield Remark(neighbor.line("local-address"), text)


def _without_overrides(neighbor: Neighbor, listen: Endpoint | None) -> Iterator[Remark]:
    """What only our overrides make work."""

    def refusal(keyword: str, text: str) -> Remark:
        return Remark(neighbor.line(keyword), text, refuses=True)

    is_range = neighbor.subnet is not None and neighbor.subnet.num_addresses > 1
    if is_range and "md5-password" in neighbor.settings:
        yield refusal(
            "md5-password",
            f"is a range with an md5-password, and {_UNCHANGED} would let in peers that have no key; "
            "list each address",
        )
    if neighbor.is_on("incoming-ttl"):
        yield refusal("incoming-ttl", f"has incoming-ttl, which {_UNCHANGED} ignores when the peer calls")
    if neighbor.is_on("outgoing-ttl") and neighbor.is_on("passive"):
        yield refusal("outgoing-ttl", f"has outgoing-ttl, which {_UNCHANGED} ignores as it answers a call")
    for keyword in ("peer-as", "local-as"):
        if neighbor.value(keyword) == "auto":
            yield refusal(keyword, f"has {keyword} auto, which {_UNCHANGED} cannot report; give the number")
    if listen and listen.port != BGP_PORT and not neighbor.is_on("passive") and not neighbor.is_on("connect"):
        yield refusal("connect", f"needs `connect 179;`, or {_UNCHANGED} calls it on port {listen.port}")
    if listen and not neighbor.has_api:
        yield refusal("api", f"has no api block, so {_UNCHANGED} stores nothing of it; inherit the template")
    if not neighbor.family_words:
        text = f"lists no family, so {_UNCHANGED} offers RT Constraint, and a reflector then sends nothing"
        yield Remark(neighbor.block.line, text)
