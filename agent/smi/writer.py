"""Writes the SMI files of our three modules from their declarations."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from agent.ber import Oid
from agent.smi.declare import Module, Object, Scalars, Table, resolve

_REVISIONS = {"202612210000Z": "As served by release 0.2.0.", "202612200000Z": "The first version."}
_ENTERPRISES: Oid = (1, 3, 6, 1, 4, 1)
_OURS = 100  # our conformance arcs start past the drafts' own
_EXPORTS = {
    "SNMPv2-SMI": "MODULE-IDENTITY OBJECT-TYPE NOTIFICATION-TYPE Counter32 Counter64 Gauge32 Integer32 "
    "TimeTicks Unsigned32 enterprises experimental",
    "SNMPv2-CONF": "MODULE-COMPLIANCE NOTIFICATION-GROUP OBJECT-GROUP",
    "SNMPv2-TC": "TEXTUAL-CONVENTION DateAndTime RowPointer TimeInterval TimeStamp TruthValue",
    "SNMP-FRAMEWORK-MIB": "SnmpAdminString",
    "HCNUM-TC": "CounterBasedGauge64",
    "IF-MIB": "InterfaceIndex InterfaceIndexOrZero",
    "INET-ADDRESS-MIB": "InetAddress InetAddressPrefixLength InetAddressType InetAutonomousSystemNumber",
    "IANA-RTPROTO-MIB": "IANAipMRouteProtocol IANAipRouteProtocol",
    "MPLS-TC-STD-MIB": "MplsLabel",
    "MPLS-L3VPN-STD-MIB": "MplsL3VpnRouteDistinguisher mplsL3VpnVrfName",
}


def render(module: Module, root: Oid, companions: Sequence[Module]) -> str:
    """The module's SMI text. It may import from its `companions`, which are written beside it."""
    body = "\n\n".join(_definitions(module, root))
    used = set(re.findall(r"[\w-]+", re.sub(r'"[^"]*"', "", body)))
    exports = {name: symbols.split() for name, symbols in _EXPORTS.items()}
    for other in companions:
        if other is not module:
            exports[other.name] = [syntax.name for syntax, _, _ in other.conventions]
            exports[other.name] += [
                part.name for table in other.tables() for part in table.index if part.number
            ]
    imports = "\n".join(
        f"{_wrap(', '.join(wanted), 4)}\n        FROM {name}"
        for name, symbols in exports.items()
        if (wanted := [symbol for symbol in symbols if symbol in used])
    )
    return f"{module.name} DEFINITIONS ::= BEGIN\n\nIMPORTS\n{imports};\n\n{body}\n\nEND\n"


def _wrap(text: str, indent: int, first: str | None = None) -> str:
    pad = " " * indent
    start = pad if first is None else first
    return textwrap.fill(text, 78, initial_indent=start, subsequent_indent=pad, break_on_hyphens=False)


def _clause(keyword: str, value: str) -> str:
    return _wrap(value, 16, f"    {keyword:<11} ")


def _description(meaning: str) -> str:
    return "    DESCRIPTION\n" + _wrap(f'"{meaning}"', 8)


def _list(keyword: str, names: Sequence[str]) -> str:
    return _clause(keyword, f"{{ {', '.join(names)} }}")


def _definition(
    head: str, clauses: Sequence[str], meaning: str, place: str, after: Sequence[str] = ()
) -> str:
    lines = [head, *clauses, _clause("STATUS", "current"), _description(meaning), *after]
    return "\n".join([*lines, f"    ::= {{ {place} }}"])


def _object_type(name: str, syntax: str, access: str, meaning: str, place: str, *after: str) -> str:
    clauses = _clause("SYNTAX", syntax), _clause("MAX-ACCESS", access)
    return _definition(f"{name} OBJECT-TYPE", clauses, meaning, place, after)


def _definitions(module: Module, root: Oid) -> Iterator[str]:
    names = {oid: name for name, oid in module.nodes.items()}

    def place(oid: Oid) -> str:
        return f"{names[oid[:-1]]} {oid[-1]}"

    (identity, identity_oid), *nodes = module.nodes.items()
    yield _identity(module, identity, resolve(identity_oid, root))
    for syntax, base, meaning in module.conventions:
        lines = _clause("STATUS", "current"), _description(meaning), _clause("SYNTAX", base)
        hint = [_clause("DISPLAY-HINT", '"1x:"')] if base.startswith("OCTET") else []
        yield "\n".join((f"{syntax.name} ::= TEXTUAL-CONVENTION", *hint, *lines))
    yield "\n".join(f"{name} OBJECT IDENTIFIER ::= {{ {place(oid)} }}" for name, oid in nodes)
    for part in module.parts:
        yield from _table(part, place(part.oid)) if isinstance(part, Table) else _columns(part, part.name, ())
    for notification in module.notifications:
        clauses = [_list("OBJECTS", notification.objects)]
        head = f"{notification.name} NOTIFICATION-TYPE"
        yield _definition(head, clauses, notification.meaning, place(notification.oid))
    yield from _conformance(module, identity.removesuffix("MIB"), nodes[-1][0])


def _identity(module: Module, name: str, oid: Oid) -> str:
    under = oid[: len(_ENTERPRISES)] == _ENTERPRISES
    parent, arcs = ("enterprises", oid[6:]) if under else ("experimental", oid[5:])
    meaning = module.meaning
    if module.source.startswith("draft"):
        meaning += f" Its object names and sub-identifiers are those of {module.source}."
    return "\n".join(
        (
            f"{name} MODULE-IDENTITY",
            _clause("LAST-UPDATED", f'"{max(_REVISIONS)}"'),
            _clause("ORGANIZATION", '"The mvpn-collector project"'),
            _clause("CONTACT-INFO", '"See the README of mvpn-collector."'),
            _description(meaning),
            *(
                line
                for date, text in _REVISIONS.items()
                for line in (_clause("REVISION", f'"{date}"'), _description(text))
            ),
            f"    ::= {{ {parent} {' '.join(map(str, arcs))} }}",
        )
    )


def _table(table: Table, place: str) -> Iterator[str]:
    entry = table.name.removesuffix("Table") + "Entry"
    row_type = entry[0].upper() + entry[1:]
    hidden = [*(part for part in table.index if part.number), *table.hidden]
    index = _list("INDEX", [part.name for part in table.index])
    yield _object_type(table.name, f"SEQUENCE OF {row_type}", "not-accessible", table.meaning, place)
    yield _object_type(entry, row_type, "not-accessible", f"A row of {table.name}.", f"{table.name} 1", index)
    members = ",\n".join(f"    {one.name} {one.fact.syntax.name}" for one in (*hidden, *table.columns))
    yield f"{row_type} ::= SEQUENCE {{\n{members}\n}}"
    yield from _columns(table, entry, hidden)


def _columns(part: Scalars, parent: str, hidden: Sequence[Object]) -> Iterator[str]:
    for access, some in (("not-accessible", hidden), ("read-only", part.columns)):
        for one in some:
            yield _object_type(
                one.name, one.fact.syntax.smi, access, one.fact.meaning, f"{parent} {one.number}"
            )


def _conformance(module: Module, prefix: str, parent: str) -> Iterator[str]:
    columns = [column for part in module.parts for column in part.columns]
    served = [column.name for column in columns if column.fact.read]
    groups = [
        (
            "ServedGroup",
            "OBJECT",
            served,
            "The objects that a collector serves, where BGP or a setting shows them.",
        ),
        (
            "AbsentGroup",
            "OBJECT",
            [c.name for c in columns if not c.fact.read],
            "Those that only a PE could serve.",
        ),
        ("SentGroup", "NOTIFICATION", [n.name for n in module.notifications], "What a collector sends."),
    ]
    mandatory, optional = [], []
    for number, (suffix, kind, members, meaning) in enumerate(groups, _OURS + 1):
        if members:
            name = prefix + suffix
            yield _definition(
                f"{name} {kind}-GROUP", [_list(f"{kind}S", members)], meaning, f"{parent} {number}"
            )
            if suffix == "AbsentGroup":
                optional += [_clause("GROUP", name), _description("Not required of a collector.")]
            else:
                mandatory.append(name)
    clauses = ["    MODULE", _list("MANDATORY-GROUPS", mandatory), *optional]
    head = f"{prefix}AgentCompliance MODULE-COMPLIANCE"
    yield _definition(head, (), "What mvpn-collector implements.", f"{parent} {_OURS}", clauses)
