"""What every answer is made of, and how it becomes JSON."""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, dataclass_transform

import msgspec

from schema.times import time_text

Time = Annotated[str, msgspec.Meta(extra_json_schema={"format": "date-time"})]


@dataclass_transform(frozen_default=True, field_specifiers=(msgspec.field,))  # tells mypy what is inherited
class Answer(msgspec.Struct, frozen=True, gc=False):
    """Plain values for a command, the API or a page. Each field is a JSON key, and so a promise.

    The API's OpenAPI schemas are made from these types, and a type's docstring is its description there.
    """


def one_of(words: Iterable[str]) -> msgspec.Meta:
    """Marks a text that is always one of these."""
    return msgspec.Meta(extra_json_schema={"enum": list(words)})


def timestamp(time: float) -> Time:
    return time_text(time, "milliseconds")


def json_text(value: object, indent: int = 0) -> str:
    """On one line unless it is indented. It is all printable ASCII, so no name can disturb a terminal."""
    with suppress(UnicodeEncodeError):  # a path that is not UTF-8
        text = msgspec.json.format(msgspec.json.encode(value), indent=indent).decode()
        if text.isascii() and "\x7f" not in text:
            return text
    return json.dumps(msgspec.to_builtins(value), indent=indent or None)  # slower, but it escapes those


def json_lines(values: Iterable[object]) -> str:
    """An array with an element on each line, for grep. One long call would hold the interpreter, and SNMP."""
    return "[\n" + ",\n".join(map(json_text, values)) + "\n]"
