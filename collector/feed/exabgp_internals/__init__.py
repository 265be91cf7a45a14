"""Everything that depends on ExaBGP's internals. Importing it fails if they are not as expected.

ExaBGP still holds the sessions. Each override in this folder says which of its habits it changes, and why.
"""

import inspect

from exabgp import version
from exabgp.bgp.message import Message
from exabgp.bgp.message.open.capability import Capabilities, Capability
from exabgp.bgp.timer import ReceiveTimer
from exabgp.configuration.configuration import Configuration
from exabgp.reactor.api.processes import Processes
from exabgp.reactor.listener import Listener
from exabgp.reactor.loop import Reactor
from exabgp.reactor.network.incoming import Incoming
from exabgp.reactor.peer import Peer
from exabgp.reactor.protocol import Protocol

_EXPECTED = {
    (Message, "unpack"): "message data direction negotiated",
    (Capability, "unpack"): "capability capabilities data",
    (ReceiveTimer, "check_ka"): "self message ignore",
    (ReceiveTimer, "check_ka_timer"): "self message ignore",
    (Protocol, "validate_open"): "self",
    (Protocol, "connect"): "self",
    (Protocol, "read_message"): "self",
    (Protocol, "close"): "self reason",
    (Incoming, "__init__"): "self afi peer local io",
    (Listener, "incoming"): "self",
    (Listener, "listen_on"): "self local_addr remote_addr port md5_password md5_base64 ttl_in",
    (Peer, "_close"): "self message error",
    (Peer, "_stop"): "self message",
    (Peer, "_reset"): "self message error",
    (Peer, "cli_data"): "self",
    (Peer, "handle_connection"): "self connection",
    (Processes, "_start"): "self process",
    (Processes, "_update_fds"): "self",
    (Processes, "write"): "self process string neighbor",
    (Reactor, "_wait_for_io"): "self sleeptime",
    (Reactor, "reload"): "self",
    (Reactor, "shutdown"): "self",
    (Configuration, "_link"): "self",
    (Configuration, "inject_change"): "self peers change",
    (Configuration, "inject_refresh"): "self peers refreshes",
}

if not version.version.startswith("5.0."):
    raise ImportError(f"ExaBGP is version {version.version}, not 5.0")
if not isinstance(getattr(Capabilities, "_ADD_PATH", None), list):
    raise ImportError("ExaBGP's Capabilities._ADD_PATH has changed")
for (_owner, _name), _parameters in _EXPECTED.items():
    _function = getattr(_owner, _name, None)
    if _function is None or list(inspect.signature(_function).parameters) != _parameters.split():
        raise ImportError(f"ExaBGP's {_owner.__name__}.{_name} has changed")
