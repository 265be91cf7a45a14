"""A stock pysnmp agent with one MibScalarInstance for each OID in a file: `stock_agent FILE PORT`."""

import asyncio
import sys
from pathlib import Path

from pysnmp.carrier.asyncio.dgram import udp
from pysnmp.entity import config, engine
from pysnmp.entity.rfc3413 import cmdrsp, context
from pysnmp.proto.api import v2c

from bench.networks import SPMSI_TABLE


async def serve(oids: list[tuple[int, ...]], port: int) -> None:
    agent = engine.SnmpEngine()
    config.add_transport(agent, udp.DOMAIN_NAME, udp.UdpTransport().open_server_mode(("127.0.0.1", port)))
    config.add_v1_system(agent, "bench", "public")
    config.add_vacm_user(agent, 2, "bench", "noAuthNoPriv", (1, 3, 6))
    served = context.SnmpContext(agent)
    builder = served.get_mib_instrum().get_mib_builder()
    scalar, instance = builder.import_symbols("SNMPv2-SMI", "MibScalar", "MibScalarInstance")
    cut = len(SPMSI_TABLE) + 2
    columns = [scalar(column, v2c.Counter32()) for column in {oid[:cut] for oid in oids}]
    builder.export_symbols(
        "BENCH", *columns, *(instance(oid[:cut], oid[cut:], v2c.Counter32(1)) for oid in oids)
    )
    for responder in (cmdrsp.GetCommandResponder, cmdrsp.NextCommandResponder, cmdrsp.BulkCommandResponder):
        responder(agent, served)
    await asyncio.Event().wait()


if __name__ == "__main__":
    lines = Path(sys.argv[1]).read_text().split()
    asyncio.run(serve([tuple(map(int, line.strip(".").split("."))) for line in lines], int(sys.argv[2])))
