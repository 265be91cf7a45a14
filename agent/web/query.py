"""A URL's query, in the words of the CLI's flags."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from aiohttp import web

from agent.diagnosis.filter import Filter, Question
from agent.query.asking import FILTERS, PE_WORDS, Parameter, parse_past, question_of
from agent.query.history import Period
from agent.query.paging import Window
from agent.query.reading import Reading
from schema import clock
from schema.bgp.notation import parse_address
from schema.errors import OperatorError
from schema.settings import typed
from schema.settings.keys import vrf_name
from schema.times import parse_time


def _time(text: str) -> float:
    return parse_time(text, clock.now())


WORDS = FILTERS | {
    "name": Parameter("name", vrf_name, "One VPN, with its advertisements and findings."),
    "at": Parameter("time", parse_past, "As it was then: ISO 8601, 03:00, or a span such as 2h."),
    "since": Parameter("time", _time, "Only after this time: ISO 8601, or a span such as 2h."),
    "until": Parameter("time", _time, "Only up to this time."),
    "limit": Parameter(
        "number",
        typed.integer(0, 2**31 - 1),
        "The latest this many; 0 for all. By default 100, or all with since.",
    ),
    "after": Parameter("cursor", str, "Where the page begins, as the Link header gives it."),
    "before": Parameter("number", typed.integer(1, 2**53), "Only those before this sequence number."),
    "q": Parameter("text", typed.octets(1, 400), "What to search for."),
}


def invalid(name: str, problem: object) -> OperatorError:
    return OperatorError(f"Invalid value for {name!r}: {problem}")


class Query:
    """A request's parameters, checked and parsed. An empty value, as a form sends, is no value."""

    def __init__(self, request: web.Request, known: Collection[str], needed: Collection[str] = ()) -> None:
        self.texts: dict[str, str] = {}
        self._values: dict[str, Any] = {}
        for name, text in request.query.items():
            if name not in known:
                hint = typed.suggestion(name, known) if known else "it takes none"
                raise OperatorError(f"No such option: {name!r}; {hint}")
            if name in self.texts:
                raise OperatorError(f"{name!r} is given twice; keep one")
            if text.strip():
                self.texts[name] = text
                self._values[name] = _parsed(name, text)
        for name in needed:
            if name not in self.texts:
                raise OperatorError(f"Missing option {name!r}")

    def __getitem__(self, name: str) -> Any:
        return self._values.get(name)

    @property
    def period(self) -> Period:
        return Period(self["since"], self["until"])

    @property
    def question(self) -> Question:
        try:
            return question_of(self["vrf"], self["source"], self["group"])
        except ValueError as error:
            raise OperatorError(str(error)) from None

    def window(self, size: int) -> Window:
        return Window(size, self["after"])

    def wanted(self, reading: Reading) -> Filter:
        given: Mapping[str, Any] = {name: self[name] for name in FILTERS}
        return Filter(**{**given, **{name: self.pe(reading, name) for name in PE_WORDS if self[name]}})

    def pe(self, reading: Reading, name: str = "pe") -> frozenset[bytes]:
        """A confined user can name only the PEs of their own VRFs, and is told of no other's name."""
        text, names = self[name], reading.settings.pe_names
        if reading.scope.is_confined:
            with suppress(ValueError):
                return frozenset(names.twins(parse_address(text)))
            network = reading.network()
            with suppress(ValueError):
                meant = names.resolve(text)
                if any(alias in network.pes for one in meant for alias in network.identities.aliases(one)):
                    return meant
            raise invalid(name, f"{text!r} is neither an IP address nor the name of a PE in your VRFs")
        try:
            return names.resolve(text)
        except ValueError as error:
            raise invalid(name, error) from None


def _parsed(name: str, text: str) -> Any:
    if name in ("at", "since", "until"):
        text = re.sub(r"(T[0-9:.]+) ([0-9]{2}:?[0-9]{2})$", r"\1+\2", text)  # in a URL, a + is a space
    try:
        return WORDS[name].parse(text)
    except ValueError as error:
        raise invalid(name, error) from None
