"""Prints docs/mib-objects.md from the MIB declarations."""

from collections.abc import Iterator

from agent.mibs.catalogue import served
from agent.smi.declare import ROOT, Fact, Module, Scalars, Table

_INTRODUCTION = """\
# MIB objects

`make generate` writes this page from the declarations in `agent/mibs/`. [The MIB mapping](mibs.md) has the
rules that hold for every table. ROOT is `snmp.root_oid`.

An object is **served** from BGP or the collector's own state, **configured** if it appears only for a VRF
that has its setting, or **absent** (`noSuchInstance`, and skipped in a walk). Tables that are not listed are
not served.
"""


def _dotted(oid: tuple[int, ...]) -> str:
    return ".".join("ROOT" if (number,) == ROOT else str(number) for number in oid)


def _state(fact: Fact) -> str:
    return "configured" if fact.setting else "served" if fact.read else "absent"


def _part(part: Scalars) -> Iterator[str]:
    yield f"### {part.name}\n"
    notes = [f"`{_dotted(part.oid)}`.", part.meaning]
    if isinstance(part, Table):
        notes.append(f"Index: {', '.join(f'`{one.name}`' for one in part.index)}.")
    if part.per_vrf:
        notes.append("Only in a VRF's context.")
    if not part.confined:
        notes.append("Hidden from confined pollers.")
    yield " ".join(filter(None, notes)) + "\n"
    yield "| | Object | State | Source |\n|---|---|---|---|"
    for column in part.columns:
        yield f"| {column.number} | `{column.name}` | {_state(column.fact)} | {column.fact.meaning} |"
    yield ""


def _module(module: Module) -> Iterator[str]:
    yield f"## {module.name}\n\nFrom {module.source}. {module.compliance}\n"
    for part in module.parts:
        yield from _part(part)
    if module.notifications:
        yield f"### Notifications of {module.name}\n\n| Notification | OID | Sent when |\n|---|---|---|"
        yield from (f"| `{n.name}` | `{_dotted(n.oid)}` | {n.meaning} |" for n in module.notifications)
        yield ""


def page() -> str:
    return "\n".join([_INTRODUCTION, *(line for module in served(True) for line in _module(module))])


if __name__ == "__main__":
    print(page(), end="")
