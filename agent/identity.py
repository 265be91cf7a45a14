"""The SNMP engine's ID and boot count, which SNMPv3 pollers need to survive a restart."""

import fcntl
import json
import os
import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from schema.errors import OperatorError

# RFC 3411: the top bit, Net-SNMP's enterprise number (whose local arc we use), and 5 for plain octets.
_PREFIX = (2**31 | 8072).to_bytes(4) + b"\5"
_FILE_SIZE = 128
_MOST_READ = 4096
_MOST_BOOTS = 2**31 - 2


class Identity(NamedTuple):
    """What SNMPv3 knows the agent by: its snmpEngineID and snmpEngineBoots."""

    engine_id: bytes
    boots: int


def known_engine_id(path: Path) -> bytes | None:
    """That of the last agent to start with this file."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError), path.open("rb") as file:
        return bytes.fromhex(json.loads(file.read(_MOST_READ))["engine_id"])
    return None


def _read_earlier(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_READ)
    except FileNotFoundError:
        return b""
    except OSError as error:  # to go on would change the engine ID
        raise OperatorError(
            f"cannot read the SNMP engine's ID in {path}: {error.strerror}; "
            "let this user read it, or delete it"
        ) from None


def boot(path: Path, engine_id: bytes | None = None, earlier: Path | None = None) -> Identity:
    """Count one more start. The file is overwritten in place, so that this works on a full disk.

    A new file goes on from the `earlier` one, if that exists.
    """
    source = path
    try:
        with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o644), "r+b") as file:  # noqa: PTH123
            fcntl.flock(file, fcntl.LOCK_EX)
            content = file.read(_MOST_READ)
            if not content and earlier:
                source, content = earlier, _read_earlier(earlier)
            state = json.loads(content or "null")
            if state is None or state["boots"] >= _MOST_BOOTS:
                state = {"engine_id": (_PREFIX + secrets.token_bytes(8)).hex(), "boots": 0}
            if engine_id:  # the count goes on, so that a return to an earlier ID never repeats one
                state["engine_id"] = engine_id.hex()
            identity = Identity(bytes.fromhex(state["engine_id"]), int(state["boots"]) + 1)
            if not 5 <= len(identity.engine_id) <= 32 or identity.boots < 1:
                raise ValueError
            file.seek(0)
            file.write(json.dumps({**state, "boots": identity.boots}).encode().ljust(_FILE_SIZE) + b"\n")
            file.truncate()
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OperatorError(
            f"cannot keep the SNMP engine's ID in {path}: {error.strerror}; set snmp.state_file"
        ) from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise OperatorError(f"{source} is damaged; delete it, and the agent takes a new engine ID") from None
    return identity
