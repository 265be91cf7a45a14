"""Has ExaBGP parse exabgp.conf, and fits each of its neighbours to a collector."""

import base64
import copy
import io
import ipaddress
import logging
import re
from collections.abc import Callable
from typing import Any

from exabgp.bgp.message.open.capability import Capabilities
from exabgp.configuration import configuration
from exabgp.configuration.core import tokeniser
from exabgp.environment import getenv
from exabgp.logger import log as exabgp_log
from exabgp.protocol.family import AFI, SAFI
from exabgp.reactor.network.tcp import sending_ttl

from collector.feed.conf import ExabgpConf
from collector.feed.conf_syntax import parse_statements, safe_reason
from collector.feed.tcp import Guard, rehearse
from schema.bgp.protocol import FAMILY_BY_CODE
from schema.settings.typed import Subnet

log = logging.getLogger(__name__)

OURS = "mvpn-collector-run"  # the API process that stands for our pipes
_MESSAGES = ("packets", "open", "update", "notification", "keepalive", "refresh")
_EVENTS = (
    "neighbor-changes",
    "negotiated",
    *(f"{way}-{m}" for way in ("send", "receive") for m in _MESSAGES),
)


class Configuration(configuration.Configuration):
    """ExaBGP's configuration, with every neighbour connected to our pipes."""

    reactor: Any

    def __init__(self) -> None:
        super().__init__([__file__])  # it wants a regular file's name, and `use_conf` supplies the text

    def _link(self) -> None:
        """Connect every neighbour to our pipes, whatever its api block says, and start no other `ingest`."""
        replaced = [name for name, process in self.processes.items() if "ingest" in process.get("run", ())]
        for name in replaced:
            del self.processes[name]
        self.processes[OURS] = {"run": [OURS]}
        for neighbor in self.neighbors.values():
            api = neighbor.api = copy.deepcopy(neighbor.api)
            for event, names in api.items():
                names[:] = [name for name in names if name not in replaced]
                if event in _EVENTS:
                    names.append(OURS)
            api["send-consolidate"], api["receive-consolidate"] = [], []  # they suppress raw packets
            _offer_only_what_is_stored(neighbor)
            _settle_key(neighbor)
        super()._link()

    def inject_change(self, peers: list[str], change: Any) -> bool:
        """Another API process in the file could announce routes to the reflector."""
        log.error("an API process asked to announce or withdraw a route, and a collector sends none")
        return False

    def inject_refresh(self, peers: list[str], refreshes: list[Any]) -> bool:
        """ExaBGP sends no ROUTE-REFRESH to a peer from a range."""
        for name in peers:
            self.reactor._peers[name].neighbor.refresh.extend(refreshes)
        return True


def _offer_only_what_is_stored(neighbor: Any) -> None:
    """By default ExaBGP offers RT Constraint and asks for no target, so a reflector sends nothing."""
    for afi, safi in neighbor.families():
        if (int(afi), int(safi)) not in FAMILY_BY_CODE:
            neighbor.remove_family((afi, safi))
            neighbor.remove_addpath((afi, safi))


def _allow_add_path() -> None:
    """ExaBGP keeps ADD-PATH from MCAST-VPN, whose identifiers it cannot parse. It parses none of ours."""
    for afi, safi in FAMILY_BY_CODE:
        if (afi, safi) not in Capabilities._ADD_PATH:
            Capabilities._ADD_PATH.append((AFI.create(afi), SAFI.create(safi)))


def _settle_key(neighbor: Any) -> None:
    """Hold each key in base64: when ExaBGP compares neighbours on a reload, it overlooks md5-base64."""
    if neighbor["md5-password"] and not neighbor["md5-base64"]:
        neighbor["md5-password"] = base64.b64encode(neighbor["md5-password"].encode()).decode()
        neighbor["md5-base64"] = True


def subnet_of(neighbor: Any) -> Subnet:
    first = ipaddress.ip_address(neighbor["peer-address"].top())
    length = first.max_prefixlen - int(neighbor.range_size).bit_length() + 1
    return ipaddress.ip_network((first, length), strict=False)


def guard_of(neighbor: Any) -> Guard:
    return Guard(
        subnet_of(neighbor),
        base64.b64decode(neighbor["md5-password"] or ""),
        neighbor["incoming-ttl"] or 0,
        sending_ttl(neighbor["outgoing-ttl"], neighbor["incoming-ttl"]) or 0,
    )


def _relay_log(_function: Any, message: Callable[[], str], source: str, level: str) -> None:
    """ExaBGP calls a signal critical, and logs its errors by halves; we report those that matter."""
    if level not in ("ERROR", "CRITICAL"):
        return
    text = message()
    if source == "configuration":  # it may quote a key
        log.error("ExaBGP could not load exabgp.conf; `mvpn-collector config check` says why")
    elif not re.search("SIG[A-Z]|scheduling|performing", text):
        log.error("%s", " ".join(re.sub(r"(?s)^.*(?=Traceback)|\*{80}.*", "", text).split()))


def use_conf(conf: ExabgpConf) -> None:
    """Have ExaBGP read this text when it next opens the file."""
    text = conf.text if parse_statements(conf.text) else "template {\n}\n"  # it refuses an empty one
    tokeniser.open = lambda *_: io.StringIO(text)


def parse_conf(conf: ExabgpConf) -> None:
    """It raises if ExaBGP refuses the file, or the kernel its keys and TTLs."""
    exabgp_log.init(getenv())
    exabgp_log.logger = staticmethod(_relay_log)
    use_conf(conf)
    _allow_add_path()
    parsed = Configuration()
    if parsed.reload() is not True:
        # Its first lines quote the whole statement.
        reason = re.sub(r"(?s)^\s*(syntax error.*?\n\n|problem parsing.*?message:)", "", str(parsed.error))
        reason = " ".join(reason.split())
        if parsed.tokeniser.number:
            reason = safe_reason(conf.text, parsed.tokeniser.number, reason)
        raise conf.unusable(reason)
    rehearse([guard_of(neighbor) for neighbor in parsed.neighbors.values()])
