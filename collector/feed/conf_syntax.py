"""Reads exabgp.conf into statements with their line numbers.

ExaBGP's own parser decides what is valid. But it forgets lines, drops words that it does not expect, and
quotes keys in its errors, so the file is read here first. No error from here repeats a value from the file.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from schema.settings.file import DEEPEST, LONGEST_NUMBER

_TOKEN = re.compile(r"""(?s)\\\n|#.*|[;{},\[\]]|"[^"']*"|'[^"']*'|[^\s;{},\[\]#"']+|["']""")
_ENDS = (";", "{", "}")
_BROKEN_ESCAPE = re.compile(r"\\u(?![0-9a-fA-F]{4})")
_LONG_NUMBER = re.compile(rf"(?<![0-9])[0-9]{{{LONGEST_NUMBER + 1}}}")
_MAY_HOLD_A_KEY = re.compile(r"md5|passw|secret|key", re.IGNORECASE)
SECURITY = ("md5-password", "md5-base64", "incoming-ttl", "outgoing-ttl")
KEY_ADVICE = "give it in base64 with `md5-base64 true;`"


class ConfError(ValueError):
    """A line of exabgp.conf cannot be read."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


class Statement(NamedTuple):
    """`keyword values;`, or `keyword values { body }`."""

    line: int
    keyword: str
    values: tuple[str, ...]  # without their quotes, and with their backslashes
    body: "list[Statement] | None"

    @property
    def value(self) -> str:
        return self.values[0] if self.values else ""

    def leaves(self) -> "Iterator[Statement]":
        """The statements that are not blocks, at any depth."""
        if self.body is None:
            yield self
        for inner in self.body or ():
            yield from inner.leaves()


class Phrase(NamedTuple):
    """The words up to a semicolon or a brace. ExaBGP counts these, and calls them lines."""

    line: int
    words: list[str]
    end: str
    is_private: bool  # its line may hold a key


def phrases(text: str) -> Iterator[Phrase]:
    for number, line in _logical_lines(text):
        tokens = [token for token in _TOKEN.findall(line) if token != "\\\n"]
        if tokens and tokens[-1].startswith("#"):
            comment = tokens.pop()
            if re.search(r"\\\n\s*[^\s#]", line[line.rindex(comment) :]):
                raise ConfError(number, "its comment ends in a backslash, which hides the next line")
        is_private = any(_MAY_HOLD_A_KEY.search(token) for token in tokens)
        if '"' in tokens or "'" in tokens:
            advice = f"; if it is in a key, {KEY_ADVICE}" if is_private else ""
            raise ConfError(number, f"a quote is unpaired, or inside other quotes{advice}")
        if _BROKEN_ESCAPE.search(line.replace("\\\\", "")):
            raise ConfError(number, "it has a backslash before a u; write each backslash twice")
        if any(map(_LONG_NUMBER.search, tokens)):
            raise ConfError(number, f"a number has over {LONGEST_NUMBER} digits; use a smaller one")
        words: list[str] = []
        for token in tokens:
            if token in _ENDS:
                yield Phrase(number, words, token, is_private)
                words = []
            else:
                _refuse_hidden_security(number, words, token)
                words.append(token[1:-1] if token[0] in "\"'" else token)
        if words:
            raise ConfError(number, "a statement must end with ; or { on the line where it starts")


def _refuse_hidden_security(line: int, earlier_words: list[str], token: str) -> None:
    """ExaBGP reads `hold-time 30 md5-password X;` as a hold time alone. `token` still has its quotes."""
    if token not in SECURITY or not earlier_words:
        return
    is_the_key, is_an_argument = earlier_words == ["md5-password"], earlier_words[0] == "run"
    if not is_the_key and not is_an_argument:
        raise ConfError(
            line,
            f"a ; is missing before {token}, so ExaBGP would not apply it; "
            "if that word is meant as a value, put it in quotes",
        )


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    """A line that ends in a backslash goes on in the next."""
    parts: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        parts.append(line.rstrip())
        if not parts[-1].endswith("\\"):
            yield number + 1 - len(parts), "\n".join(parts)
            parts = []


def parse_statements(text: str) -> list[Statement]:
    open_blocks: list[list[Statement]] = [[]]
    stray_brace = None
    for phrase in phrases(text):
        if phrase.end == "}":
            if phrase.words:
                raise ConfError(phrase.line, "the statement before } has no ;")
            if len(open_blocks) > 1:
                open_blocks.pop()
            else:
                stray_brace = stray_brace or phrase.line
            continue
        if stray_brace:
            raise ConfError(stray_brace, "this } closes nothing, and ExaBGP would ignore all that follows")
        keyword, *values = phrase.words or [""]
        body: list[Statement] | None = [] if phrase.end == "{" else None
        open_blocks[-1].append(Statement(phrase.line, keyword, tuple(values), body))
        if body is not None:
            open_blocks.append(body)
        if len(open_blocks) > DEEPEST:
            raise ConfError(phrase.line, f"blocks nest more than {DEEPEST} deep; is it the right file?")
    return open_blocks[0]


def safe_reason(text: str, phrase_number: int, reason: str) -> str:
    """ExaBGP's reason for refusing a phrase, with its line. On a line with a key, any word may be the key."""
    every = list(phrases(text))
    if not every:
        return reason
    phrase = every[min(max(phrase_number, 1), len(every)) - 1]
    if phrase.is_private and phrase.end != "}":
        first = next(one for one in every if one.line == phrase.line)
        keyword = re.match(r"md5-[a-z]{,8}$|", phrase.words[0] if phrase is first and phrase.words else "")
        named = f" at {keyword[0]}" if keyword and keyword[0] else ""
        reason = f"there is a mistake{named}; the rest is not shown, as the line may hold a key"
    return str(ConfError(phrase.line, reason))
