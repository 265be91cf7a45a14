"""How a setting is declared, and the converters that several sections share."""

from contextlib import suppress
from dataclasses import MISSING, field
from pathlib import Path
from typing import Any

from schema.bgp.notation import parse_target
from schema.settings import typed

MAX_VRF_NAME = 31
DISPLAY_TEXT = typed.octets(0, 255)


def setting(convert: typed.Converter[Any], default: object = MISSING, secret: bool = False) -> Any:
    """One key. A secret may also be given as `KEY_file` or `KEY_env`, and stays out of `repr`."""
    return field(default=default, repr=not secret, metadata={"convert": convert, "secret": secret})


def section(kind: type) -> Any:
    return field(default_factory=kind, metadata={"section": kind})


def sections(key: str, kind: type) -> Any:
    return field(default=(), metadata={"sections": kind, "key": key})


def vrf_name(value: object) -> str:
    """A VRF's name. One that is a route target, as automatic names are, may be in any of its spellings."""
    name = typed.text(value).strip()
    with suppress(ValueError):
        name = parse_target(name)
    if not name.isprintable():
        raise ValueError(f"{name!r} holds a control character; remove it")
    return typed.octets(1, MAX_VRF_NAME)(name)


def path(value: object) -> Path:
    try:
        return Path(typed.octets(1, 4096)(value)).expanduser()
    except RuntimeError:
        raise ValueError(f"{value!r} names a home directory that does not exist") from None


def refuse_repeats(key: str, names: list[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{key}: the name {name!r} is a duplicate; merge the two entries or rename one")
        seen.add(name)
