"""A served table as plain values with its indexes decoded, for the `table` command."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from agent import ber
from agent.mibs import collector, junos
from agent.mibs.catalogue import served
from agent.mibs.facts.kinds import VRF
from agent.query.reading import Reading, require_known_vrf
from agent.smi.declare import Object, Scalars, Table, column_start
from agent.tables import index
from agent.tables.collector_rows import AgentStatus
from agent.tables.model import Model
from agent.tables.row import Row
from agent.tables.views import Views
from schema.errors import OperatorError
from schema.network.loading import open_network
from schema.settings.typed import suggestion

Record = dict[str, str | int | None]


def catalogue() -> dict[str, Scalars]:
    """Every table and group of scalars, as MODULE::name."""
    return {f"{module.name}::{part.name}": part for module in served(True) for part in module.parts}


def find(name: str) -> tuple[str, Scalars]:
    """Where modules share a name, the bare name means the first: the draft's."""
    parts = catalogue()
    for full, part in parts.items():
        if name.strip().lower() in (full.lower(), part.name.lower()):
            return full, part
    hint = suggestion(name.rpartition(":")[2], dict.fromkeys(part.name for part in parts.values()))
    raise OperatorError(f"no table is named {name!r}; {hint}")


def index_of(part: Scalars) -> Sequence[Object]:
    """A table that lives in the VRFs' contexts is listed for all of them, with the name first."""
    return [VRF, *part.index] if part.per_vrf else part.index


def has_vrf(part: Scalars) -> bool:
    return any(one.fact is VRF.fact for one in index_of(part))


def read_table(reading: Reading, part: Scalars, vrf: str | None) -> list[Record]:
    """The table as an agent would serve it now."""
    is_junos = any(part in module.parts for module in junos.MODULES)
    snmp = replace(reading.settings.snmp, junos_compat=is_junos, communities=(), users=(), targets=())
    settings = replace(reading.settings, snmp=snmp)
    status, connection = AgentStatus(writer_statuses=reading.database.writer_statuses()), reading.connection
    if vrf:
        model = Model(settings, status, open_network(connection, settings)).load_vrf(connection, vrf)
    else:
        model = Model(settings, status).load(connection)
    if part in (collector.FINDINGS, collector.HEALTH):
        model.network.watchers.observer = None  # the checks step the network back and forth
        model.collector.is_checked = True
        model.findings.update({finding.key: finding for finding in reading.report(model.network).findings})
    found = list(records(model.everyone, part, vrf))
    if not found:
        require_known_vrf(reading, vrf)
    return found


def records(views: Views, part: Scalars, vrf: str | None = None) -> Iterator[Record]:
    rows = views.vrfs if part.per_vrf and not isinstance(part, Table) else part.rows(views)
    _, room = column_start(part, 1, views.network.settings.snmp.root_oid)
    for key, _ in rows.items():
        if ber.subid_count(key) > room or (vrf and not key.startswith(index.vrf(vrf))):
            continue
        row = Row(views, rows, key, rows[key])
        values = {c.name: (c.fact.syntax, c.fact.read(row)) for c in part.columns if c.fact.read}
        if any(value is not None for _, value in values.values()):
            shown = {name: None if v is None else syntax.show(v) for name, (syntax, v) in values.items()}
            yield _decode_index(index_of(part), ber.subids(ber.key_to_ber(key))) | shown


def _decode_index(parts: Sequence[Object], numbers: list[int]) -> Record:
    record: Record = {}
    rest = iter(numbers)
    for part in parts:
        syntax = part.fact.syntax
        if syntax.tag in (ber.INTEGER, ber.GAUGE32):
            record[part.name] = syntax.show(next(rest))
            continue
        taken = [next(rest) for _ in range(syntax.fixed_size or next(rest))]
        is_oid = syntax.tag == ber.OBJECT_IDENTIFIER
        record[part.name] = ".".join(map(str, taken)) if is_oid else syntax.show(bytes(taken))
    return record
