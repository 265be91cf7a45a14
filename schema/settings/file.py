"""Reads the TOML settings file into `Settings`. Every error names the file, the key and the fix."""

import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import MISSING, Field, dataclass, fields, replace
from pathlib import Path
from typing import Any

from schema.errors import OperatorError
from schema.settings import typed
from schema.settings.model import Settings
from schema.settings.names import Host, parse_hosts

DEFAULT_FILE = "mvpn-collector.toml"
SAMPLE = Path(__file__).with_name(DEFAULT_FILE)
_UNREAD = "unread secret"
DEEPEST = 16  # the settings themselves go three deep
LONGEST_NUMBER = 200  # in digits: beyond any setting or key, and well short of where Python's int() gives up
# A string or a comment. One that is left open runs to its limit, so that no text is scanned twice.
_LITERAL = r"""'''.*?(?:'''|\Z)|"{3}(?:\\.|.)*?(?:"{3}|\Z)|'[^'\n]*'?|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*"""
_STRING_OR_SLIP = re.compile(rf"(?s){_LITERAL}|([^\S\n ]|\b(?i:true|false)\b)")
_STRING_OR_LONG_NUMBER = re.compile(rf"(?s){_LITERAL}|\b([0-9][0-9a-fA-F_xo]{{{LONGEST_NUMBER},}})")
_DOTTED_KEY = re.compile(rf"\.(?:[\w\- \t]*+\.){{{DEEPEST - 1}}}")


def load_settings(path: Path, secrets: bool = True, database: bool = True) -> Settings:
    """A secret in a file or a variable stays unread unless it is asked for, as the user may not have it.

    Only the agent needs `secrets`, and `database` is not needed where a flag replaces it.
    """
    try:
        return parse_settings(typed.read_text(path), path.absolute().parent, secrets, database)
    except ValueError as error:
        raise OperatorError(f"{path}: {error}") from None


def parse_settings(text: str, directory: Path, secrets: bool = True, database: bool = True) -> Settings:
    text = _tidied(text)
    _refuse_deep_nesting(text)
    _refuse_long_numbers(text)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"this is not valid TOML: {error}") from None
    settings: Settings = _Reader(directory, secrets, database).table(Settings, document, "")
    return replace(settings, directory=directory, hosts=_read_hosts(settings.hosts_file))


def _read_hosts(path: Path | None) -> tuple[Host, ...]:
    try:
        return tuple(parse_hosts(typed.read_text(path))) if path else ()
    except OperatorError as error:
        raise ValueError(f"hosts_file: {error}") from None
    except ValueError as error:
        raise ValueError(f"hosts_file: {path}, {error}") from None


def _tidied(text: str) -> str:
    """Outside strings and comments, mend what TOML refuses and people type: `True`, and no-break spaces."""

    def tidy(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        return " " if match[1].isspace() else match[1].lower()

    return _STRING_OR_SLIP.sub(tidy, text)


def _refuse_deep_nesting(text: str) -> None:
    """tomllib's time and memory grow with the square of a key's depth."""
    too_deep = f"it nests keys or brackets more than {DEEPEST} deep; is it the right file?"
    structure = re.sub(f"(?s){_LITERAL}", "", text)
    if _DOTTED_KEY.search(structure):
        raise ValueError(too_deep)
    depth = 0
    for bracket in re.findall(r"[][{}]", structure):
        depth += 1 if bracket in "[{" else -1
        if depth > DEEPEST:
            raise ValueError(too_deep)


def _refuse_long_numbers(text: str) -> None:
    """tomllib lets Python's own error through, which has no line."""
    for match in _STRING_OR_LONG_NUMBER.finditer(text):
        if match[1]:
            line = text.count("\n", 0, match.start()) + 1
            raise ValueError(f"line {line}: a number has over {LONGEST_NUMBER} digits; use a smaller one")


@dataclass
class _Reader:
    """Turns the file's TOML tables into the classes of the settings."""

    directory: Path
    secrets: bool
    database: bool

    def table(self, kind: type, table: object, where: str) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"{where[:-1]}: it must be a table; write it under a heading in brackets")
        keys = _keys(kind)
        values: dict[str, object] = {}
        for key, value in _folded(table.items(), where).items():
            if key not in keys:
                raise ValueError(f"{where}{key}: unknown key; {_hint(key, keys)}")
            field = keys[key]
            if field.name in values:
                raise ValueError(f"{where}{key}: {field.name} is already set; keep one of the two")
            values[field.name] = self._value(field, key, value, where + key)
        for field in keys.values():
            if field.name in values:
                continue
            if field.default is MISSING and field.default_factory is MISSING:
                raise ValueError(f"{where}{field.name}: it is missing; add it")
            if isinstance(field.default, Path):
                values[field.name] = self.directory / field.default
        try:
            return kind(**values)
        except ValueError as error:
            raise ValueError(f"{where}{error}") from None

    def _value(self, field: Field[Any], key: str, value: object, where: str) -> object:
        if kind := field.metadata.get("section"):
            return self.table(kind, value, f"{where}.")
        if kind := field.metadata.get("sections"):
            entries = value if isinstance(value, list) else [value]
            return tuple(self.table(kind, entry, f"{where}[{n}].") for n, entry in enumerate(entries, 1))
        try:
            if key != field.name:
                wanted = self.database if field.name == "database" else self.secrets
                value = self._secret(key, typed.text(value).strip()) if wanted else _UNREAD
            result = field.metadata["convert"](value)
        except (ValueError, OperatorError) as error:
            raise ValueError(f"{where}: {error}") from None
        return self.directory / result if isinstance(result, Path) else result

    def _secret(self, key: str, source: str) -> str:
        if key.endswith("_file"):
            return typed.read_text(self.directory / source).strip("\n")
        if source not in os.environ:
            raise ValueError(f"the environment variable {source} is not set; set it")
        return os.environ[source]


def _folded(pairs: Iterable[tuple[str, Any]], where: str) -> dict[str, Any]:
    """The table with its keys in one spelling. `[SNMP]` and `[[snmp.user]]` are then one table."""
    folded: dict[str, Any] = {}
    for spelled, value in pairs:
        key = re.sub(r"[\s-]+", "_", spelled.strip().lower())
        if key not in folded:
            folded[key] = value
        elif isinstance(value, dict) and isinstance(folded[key], dict):
            folded[key] = _folded([*folded[key].items(), *value.items()], f"{where}{key}.")
        elif isinstance(value, list) and isinstance(folded[key], list):
            folded[key] = folded[key] + value
        else:
            raise ValueError(f"{where}{key}: it is set twice; keep one of the two")
    return folded


def _keys(kind: type) -> dict[str, Field[Any]]:
    keys = {}
    for field in fields(kind):
        if field.metadata:
            keys[field.metadata.get("key", field.name)] = field
        if field.metadata.get("secret"):
            keys[f"{field.name}_file"] = keys[f"{field.name}_env"] = field
    return keys


def _hint(key: str, keys: dict[str, Field[Any]]) -> str:
    if key in _keys(Settings):  # in TOML, a key belongs to the last heading above it
        return "it belongs at the top of the file, above the first heading"
    return typed.suggestion(key, keys)
