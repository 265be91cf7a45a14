"""What every agent serves: the system group, and the engine's identity and statistics."""

from importlib.metadata import version

from agent import ber
from agent.mibs.facts.kinds import constant
from agent.smi import syntax
from agent.smi.declare import MIB_2, Fact, Module, Notification, Object, Scalars

_MODULES = (1, 3, 6, 1, 6, 3)
_DESCRIPTION = f"mvpn-collector {version('mvpn-collector')}, a BGP-MVPN route collector"


def _setting(key: str, default: str = "") -> Fact:
    return Fact(
        syntax.TEXT,
        f"The setting snmp.{key}.",
        lambda row: getattr(row.views.network.settings.snmp, key) or default,
    )


def _of_engine(number: int, name: str, meaning: str, kind: syntax.Syntax = syntax.COUNTER32) -> Object:
    return Object(
        number, name, Fact(kind, meaning, lambda row: row.views.collector.status.engine_value(name))
    )


SYSTEM = Scalars(
    "system",
    (*MIB_2, 1),
    [
        Object(1, "sysDescr", _setting("sys_descr", _DESCRIPTION)),
        Object(
            2,
            "sysObjectID",
            Fact(
                syntax.OBJECT_IDENTIFIER,
                "The OID of MVPN-COLLECTOR-MIB.",
                lambda row: ber.oid_ber((*row.views.network.settings.snmp.root_oid, 3)),
            ),
        ),
        Object(
            3,
            "sysUpTime",
            Fact(syntax.TIME_TICKS, "Since the agent started.", lambda r: int(r.views.clock.uptime() * 100)),
        ),
        Object(4, "sysContact", _setting("sys_contact")),
        Object(5, "sysName", _setting("sys_name")),
        Object(6, "sysLocation", _setting("sys_location")),
        Object(7, "sysServices", constant(syntax.INTEGER32, 72, "Always 72, for an application on a host.")),
    ],
    everywhere=True,
    early=True,
)

SNMP = Scalars(
    "snmp",
    (*MIB_2, 11),
    [
        _of_engine(1, "snmpInPkts", "Datagrams received."),
        _of_engine(3, "snmpInBadVersions", "Those of an unknown version."),
        _of_engine(4, "snmpInBadCommunityNames", "Those with an unknown community, or a disallowed source."),
        _of_engine(5, "snmpInBadCommunityUses", "SET requests with a community."),
        _of_engine(6, "snmpInASNParseErrs", "Datagrams that did not parse."),
        Object(
            30,
            "snmpEnableAuthenTraps",
            constant(syntax.enumeration("enabled disabled"), 2, "Always disabled."),
        ),
        _of_engine(31, "snmpSilentDrops", "Requests whose response could not be sent."),
        _of_engine(32, "snmpProxyDrops", "Always 0."),
    ],
    confined=False,
    early=True,
)

ENGINE = Scalars(
    "snmpEngine",
    (*_MODULES, 10, 2, 1),
    [
        _of_engine(1, "snmpEngineID", "The setting snmp.engine_id; or made once, and kept.", syntax.OCTETS),
        _of_engine(2, "snmpEngineBoots", "Starts since then.", syntax.INTEGER32),
        _of_engine(3, "snmpEngineTime", "Seconds since the last start.", syntax.INTEGER32),
        _of_engine(4, "snmpEngineMaxMessageSize", "The largest message that it takes.", syntax.INTEGER32),
    ],
    early=True,
)

USM = Scalars(
    "usmStats",
    (*_MODULES, 15, 1, 1),
    [
        _of_engine(1, "usmStatsUnsupportedSecLevels", "Requests at a higher level than the user's."),
        _of_engine(2, "usmStatsNotInTimeWindows", "Requests with an old boot count or time."),
        _of_engine(3, "usmStatsUnknownUserNames", "Requests from an unknown user."),
        _of_engine(4, "usmStatsUnknownEngineIDs", "Requests for an unknown engine, as in discovery."),
        _of_engine(5, "usmStatsWrongDigests", "Requests with a wrong authentication key."),
        _of_engine(6, "usmStatsDecryptionErrors", "Requests with a wrong privacy key."),
    ],
    confined=False,
    early=True,
)

COLD_START = Notification(
    "coldStart", (*_MODULES, 1, 1, 5, 1), "The agent has started and loaded its tables."
)
UP_TIME_INSTANCE = (*SYSTEM.oid, 3, 0)
TRAP_OID_INSTANCE = (*_MODULES, 1, 1, 4, 1, 0)

MODULES = (
    Module(
        "SNMPv2-MIB",
        "RFC 3418",
        "`snmpBasicComplianceRev2` is not met: it requires sysORTable and snmpSetSerialNo.",
        (SYSTEM, SNMP),
        (COLD_START,),
    ),
    Module("SNMP-FRAMEWORK-MIB", "RFC 3411", "`snmpFrameworkMIBCompliance` is met.", (ENGINE,)),
    Module(
        "SNMP-USER-BASED-SM-MIB", "RFC 3414", "`usmMIBCompliance` is not met: users are not listed.", (USM,)
    ),
)
